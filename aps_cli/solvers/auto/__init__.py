"""The default method: rays and a diffuse field, fitted by likelihood and weighed by evidence."""

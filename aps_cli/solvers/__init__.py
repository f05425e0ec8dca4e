"""The estimation methods. They see measurements, never the true spectrum."""

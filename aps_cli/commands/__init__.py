"""Options in, messages out. Commands import the rest when they run, so --help is quick."""

"""Echo trains: samples on the gradient's ramps, and the ghost of lines that are read in turn both ways."""

"""What the controller and its agents share: the control protocol, names and units."""

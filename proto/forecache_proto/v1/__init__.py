"""Version 1 of the control protocol, generated from control.proto."""

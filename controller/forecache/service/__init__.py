"""The live controller: gRPC, metrics and the clock round the control loop."""

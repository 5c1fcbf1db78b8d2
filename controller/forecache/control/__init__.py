"""The control loop as pure logic, shared by the live controller and the simulator."""

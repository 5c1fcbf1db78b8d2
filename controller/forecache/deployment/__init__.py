"""Running a whole network on this machine, and sending a trace through it as real packets.

A deployment is a controller with an agent for each node. There are three kinds. Start with
`loopback`, which `forecache demo` uses. `testbed` runs the same programs on Mininet, which
`mininet_fabric` builds. `nginx` puts an nginx beside each agent.

`schedules` decides which requests to make, and `shrinking` scales large objects down. `traffic`
makes the requests with the NDN origins and consumers in `apps`, and `http_traffic` does so with
HTTP. `clocked` replays a trace at its own pace.

`processes` starts and stops the child processes. `directory` lets another command, such as
`forecache exec`, find a deployment that is running.
"""

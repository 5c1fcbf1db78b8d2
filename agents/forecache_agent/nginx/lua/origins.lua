-- Choosing an origin's address from the file that the agent keeps in step with DNS.

local settings = ...

local balancer = require "ngx.balancer"

local origins = {}

local REREAD_S = 1

local addresses = {} -- by the name of the upstream
local turns = {} -- how often each upstream has moved on from an address that failed
local read_at = 0

local function read_addresses()
    read_at = ngx.now()
    local file = io.open(settings.addresses)
    if not file then
        return
    end
    addresses = {}
    for upstream, host, port in file:read("*a"):gmatch("(%S+) (%S+) (%d+)\n") do
        addresses[upstream] = addresses[upstream] or {}
        table.insert(addresses[upstream], { host = host, port = tonumber(port) })
    end
    file:close()
end

function origins.choose(upstream)
    if not addresses[upstream] or ngx.now() >= read_at + REREAD_S then
        read_addresses()
    end
    local known = addresses[upstream]
    if not known then
        return ngx.exit(ngx.HTTP_BAD_GATEWAY)
    end
    local request = ngx.ctx
    if request.forecache_turn then
        request.forecache_turn = request.forecache_turn + 1
        turns[upstream] = request.forecache_turn
    else
        request.forecache_turn = turns[upstream] or 0
        balancer.set_more_tries(#known - 1)
    end
    local address = known[request.forecache_turn % #known + 1]
    assert(balancer.set_current_peer(address.host, address.port))
end

return origins

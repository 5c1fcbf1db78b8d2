-- A check that each of nginx's workers makes with the agent once a second.
--
-- If the agent is gone, the worker stops logging, since nobody would read or rotate the log. If the
-- agent says that a peer is frozen, the worker breaks its connections to that peer. nginx then
-- sends those requests to the origin. A timeout could not tell such a peer from a slow origin.

local settings = ...

local ffi = require "ffi"
ffi.cdef [[
int forecache_getpeername(int descriptor, void *address, unsigned *length) asm("getpeername");
int forecache_shutdown(int descriptor, int how) asm("shutdown");
int forecache_descriptor_limit(void) asm("getdtablesize");
]]

local watch = { has_agent = true }

local CALL_GAP_S = 1
local CALL_TIMEOUT_MS = 5000
local FAILURES_TO_BE_GONE = 3
local MOST_DESCRIPTORS = 2 ^ 18
local AF_INET, AF_INET6, SHUT_RDWR = 2, 10, 2

local failures = 0
local answered_at = 0
local is_agent_frozen = false

--- Returns the body of the agent's reply, or nil if there was none.
local function call_agent(path, ticket)
    local socket = ngx.socket.tcp()
    socket:settimeout(CALL_TIMEOUT_MS)
    local request = "GET %s HTTP/1.0\r\nForecache-Secret: %s\r\nForecache-Ticket: %s\r\n\r\n"
    local reply = socket:connect(settings.agent)
        and socket:send(request:format(path, settings.secret, ticket))
        and socket:receive("*a")
    socket:close()
    return reply and reply:match("\r\n\r\n(.*)")
end

--- The port and the address at the other end of a connection, in hexadecimal, as the agent has them.
local function other_end(descriptor, address, length)
    length[0] = ffi.sizeof(address)
    if ffi.C.forecache_getpeername(descriptor, address, length) ~= 0 then
        return nil
    end
    local family = ffi.cast("unsigned short *", address)[0]
    local host = family == AF_INET and ffi.string(address + 4, 4)
        or family == AF_INET6 and ffi.string(address + 8, 16)
    return host and (ffi.string(address + 2, 2) .. host):gsub(".", function(byte)
        return ("%02x"):format(byte:byte())
    end)
end

local function break_connections(frozen)
    local is_frozen = {}
    for endpoint in frozen:gmatch("%x+") do
        is_frozen[endpoint] = true
    end
    local address = ffi.new("unsigned char[128]")
    local length = ffi.new("unsigned[1]")
    for descriptor = 0, math.min(ffi.C.forecache_descriptor_limit(), MOST_DESCRIPTORS) - 1 do
        if is_frozen[other_end(descriptor, address, length) or ""] then
            ffi.C.forecache_shutdown(descriptor, SHUT_RDWR)
        end
    end
end

function watch.note_answer()
    failures = 0
    answered_at = ngx.now()
    is_agent_frozen = false
    watch.has_agent = true
end

local function check(is_exiting)
    if is_exiting then
        return
    end
    local called_at = ngx.now()
    local frozen = call_agent("/frozen", "")
    if not frozen then
        local has_timed_out = ngx.now() - called_at > 0.9 * CALL_TIMEOUT_MS / 1000
        is_agent_frozen = has_timed_out and answered_at <= called_at
        failures = failures + 1
        watch.has_agent = failures < FAILURES_TO_BE_GONE
        return
    end
    watch.note_answer()
    if frozen ~= "" then
        break_connections(frozen)
    end
end

--- Spare a miss the wait for an agent that is known to be frozen.
function watch.on_missed()
    if is_agent_frozen then
        return ngx.exec(ngx.var.fc_without_agent)
    end
end

--- Tell the agent that a reply will not be stored, so that other requests stop waiting for it.
function watch.tell_unstored(ticket)
    ngx.timer.at(0, function()
        call_agent("/unstored", ticket)
    end)
end

ngx.timer.every(CALL_GAP_S, check)

return watch

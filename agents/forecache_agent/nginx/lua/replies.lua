-- The header filters: one for replies that were fetched, and one for those that are served.
--
-- A storable reply is given a stamp, in the header Forecache-Fresh, which is stored with it. The
-- stamp has four fields: the reply's birth, which is when its age was 0; its lifetime; its stale
-- allowance, which is how long after that it may be served if the origin fails; and an id.
--
-- nginx does not update a file's headers after a 304. So the 304's stamp and headers are kept in
-- shared memory, under the file's own stamp, and laid over the stored ones. If they are lost, the
-- copy only looks older than it is.

local settings, freshness, watch = ...

local replies = {}
local var = ngx.var
local header = ngx.header
local updates = ngx.shared.forecache_updates

local HANDOVER_S = 10 -- for a 304's headers to get from the fetch server to the cache
local BRIEF_BYTES = 1e6 -- The agent is told early that a reply will not be stored only above this size.
local IS_HELD = { HIT = true, STALE = true, UPDATING = true, REVALIDATED = true }
local IS_READ = { GET = true, HEAD = true, OPTIONS = true }
local SPACE = (" "):byte()
local HOP_BY_HOP = { "proxy-connection", "proxy-authenticate", "te", "upgrade" }
local STORED_RULES = { "cache-control", "cdn-cache-control", "expires" }
local NEVER_UPDATED = {}
for name in ([[age connection content-encoding content-length content-range content-type etag
    last-modified transfer-encoding vary]]):gmatch("%S+") do
    NEVER_UPDATED[name] = true
end

local function remove_hop_by_hop(headers)
    local listed = (var.upstream_http_connection or ""):lower()
    for name in listed:gmatch("[^,%s]+") do
        if headers[name] and name ~= "content-length" and name ~= "connection" then
            header[name] = nil
        end
    end
    for _, name in ipairs(HOP_BY_HOP) do
        if headers[name] then
            header[name] = nil
        end
    end
end

--- A 304's headers, with what it leaves out taken from the stored reply.
-- The agent sends the stored rules, separated by tabs, between two bars.
local function with_stored(headers)
    local merged = { ["last-modified"] = var.http_if_modified_since, etag = var.http_if_none_match }
    local stored = { var.fc_stored:match("^|(.-)\t(.-)\t(.-)|$") }
    if #stored == 0 then
        merged["cache-control"] = "max-age=0" -- The stored rules are unknown, so assume the worst.
    end
    for place, value in ipairs(stored) do
        merged[STORED_RULES[place]] = value ~= "" and value or nil
    end
    for name, value in pairs(headers) do
        merged[name] = value
    end
    return merged
end

local function encode_update(stamp, headers)
    local lines = { stamp }
    for name, value in pairs(headers) do
        if not NEVER_UPDATED[name] then
            for _, line in ipairs(type(value) == "table" and value or { value }) do
                lines[#lines + 1] = name .. ":" .. line
            end
        end
    end
    return table.concat(lines, "\n")
end

local function decode_update(update)
    local headers = {}
    for name, value in update:gmatch("\n([^:]+):([^\n]*)") do
        headers[name] = headers[name] or {}
        table.insert(headers[name], value)
    end
    return update:match("^[^\n]*"), headers
end

--- Returns the stamp of a fetched reply and its last fresh second, or nil if it is not storable.
local function stamp_of(headers)
    local request = {
        has_credentials = (var.http_authorization or "") ~= "",
        has_cookie = (var.http_cookie or "") ~= "",
        fixed_s = settings.fixed_s,
    }
    local lifetime, stale_s = freshness.lifetime(ngx.status, headers, request, ngx.time())
    if not lifetime then
        return nil
    end
    -- This variable has a time for each upstream tried, the agent included. The last is the reply's.
    local waited_s = tonumber(var.upstream_header_time:match("(%d+)%.%d+$")) or 0
    local birth = freshness.birth(headers, ngx.time() - waited_s)
    local id = var.http_forecache_id:sub(1, 16)
    return ("%010d %d %d %s"):format(birth, lifetime, stale_s, id), birth + lifetime - 1
end

--- Whether a 206 is exactly the slice that was asked for, and whether it is the whole object.
local function is_the_slice(slice, content_range)
    local first, last = slice:match("^bytes=(%d+)-(%d+)$")
    local from, to, length = (freshness.joined(content_range) or ""):match("^bytes (%d+)-(%d+)/(%d+)$")
    local is_exact = from == first and tonumber(to) == math.min(tonumber(last), length - 1)
    return is_exact, is_exact and from == "0" and to + 1 == tonumber(length)
end

--- Stop slicing if the slices cannot be stored or put together. The request is then repeated
-- upstream with the client's own Range header.
local function check_slice(slice, headers)
    local is_exact, is_whole = is_the_slice(slice, headers["content-range"])
    if not is_exact then
        var.fc_fresh = ""
    end
    if not is_whole and var.fc_storable == "" then
        header["X-Accel-Redirect"] = "@unsliced"
    end
end

local function on_written()
    if var.fc_stage == "unasked" and ngx.status < 400 and not IS_READ[ngx.req.get_method()] then
        -- The agent will learn of it from the log. Until then, at least this copy must go.
        local name = ngx.md5(var.http_forecache_key:match("^%S*"))
        os.remove(("%s/%s/%s"):format(settings.objects, name:sub(-2), name))
    end
end

--- Whether a purge has made this fetch void, so that its reply must not be stored.
-- The file has the time when the agent started, the time when it wrote the file, and the tickets of
-- the void fetches. Any fetch that began before the agent started is void too.
local function is_void()
    local file = io.open(settings.void_fetches)
    if not file then
        return false
    end
    local text = file:read("*a") or ""
    file:close()
    local agent_started_at, written_at = text:match("^(%S+) (%S+) ")
    local began_at = ngx.req.start_time()
    if began_at > (tonumber(written_at) or 0) then
        return false -- It began after the purge, even if a restarted nginx has reused its ticket.
    end
    return began_at < tonumber(agent_started_at) or text:find(" " .. var.fc_ticket .. " ", 1, true)
end

function replies.on_fetched()
    local headers = ngx.resp.get_headers(0, false)
    remove_hop_by_hop(headers)
    header["Server"] = nil -- The cache sends its own, and would read this one on every hit.
    if var.fc_stage ~= "unasked" then
        watch.note_answer()
    elseif not watch.has_agent then
        var.fc_watched = ""
    end
    local cache_status = var.http_forecache_status
    if not cache_status then
        return on_written()
    end
    if type(headers["vary"]) == "table" then
        header["Vary"] = freshness.joined(headers["vary"]) -- nginx 1.22 heeds only the last line.
    end
    local is_revalidation = ngx.status == 304 and cache_status == "EXPIRED"
    local stamp, fresh_until = stamp_of(is_revalidation and with_stored(headers) or headers)
    var.fc_fresh = stamp or ""
    var.fc_expires = ("@%d"):format(math.max(fresh_until or 1, 1))
    if is_revalidation then
        updates:set(var.http_forecache_id, encode_update(stamp or "", headers), HANDOVER_S)
        updates:set(var.http_forecache_id .. " source", var.fc_supplier .. var.fc_crossed, HANDOVER_S)
        return
    end
    local slice = var.http_forecache_slice
    if slice and ngx.status == 206 then
        check_slice(slice, headers)
    end
    local length = tonumber(headers["content-length"])
    local is_awaited = var.fc_keep == "yes"
    if (length or 0) > (tonumber(var.fc_most_bytes) or math.huge) then
        var.fc_keep = "no"
    end
    if var.fc_keep ~= "no" and var.fc_keep ~= "never" and is_void() then
        var.fc_keep = "no"
    end
    local is_lengthy = (length or math.huge) > BRIEF_BYTES and ngx.status == 200
    if is_awaited and is_lengthy and var.fc_kept == "" and var.fc_redirect == "" then
        watch.tell_unstored(var.fc_ticket)
    end
end

--- Lay the latest 304 over the stored headers, and return the stamp that is now in force.
local function updated_stamp(stamp, cache_status)
    local update = updates:get(stamp)
    local latest = stamp
    local headers
    if update then
        latest, headers = decode_update(update)
    end
    local news = cache_status == "REVALIDATED" and updates:get(var.request_id)
    if news then
        updates:delete(var.request_id)
        local new_stamp, new_headers = decode_update(news)
        headers = headers or {}
        for name, lines in pairs(new_headers) do
            headers[name] = lines
        end
        if new_stamp ~= "" then -- Otherwise the 304 was for this client alone.
            latest = new_stamp
            updates:set(stamp, encode_update(latest, headers))
        end
    end
    if headers then
        for name, lines in pairs(headers) do
            header[name] = lines
        end
    end
    return latest
end

--- The birth, lifetime and stale allowance of a file that was stored without this module.
local function unstamped_figures()
    local headers = ngx.resp.get_headers(0, false)
    local lifetime, stale_s = freshness.lifetime(200, headers, { fixed_s = 0 }, ngx.time())
    return freshness.birth(headers, ngx.time()), lifetime or 0, stale_s or 0
end

--- Report a revalidated reply as coming from whoever sent the 304, since the client waited for that.
local function take_source_of_304()
    local key = var.request_id .. " source"
    local source = updates:get(key)
    if source then
        updates:delete(key)
        var.fc_source = source
    end
end

function replies.on_served()
    if not watch.has_agent then
        var.fc_watched = ""
    end
    local cache_status = var.upstream_cache_status
    if not IS_HELD[cache_status] then
        return
    end
    if cache_status == "REVALIDATED" then
        take_source_of_304()
    end
    local stamp = var.upstream_http_forecache_fresh
    if not stamp or stamp:byte(11) ~= SPACE then -- Ours start with ten digits.
        stamp = ngx.md5(var.fc_site .. var.request_uri .. (var.upstream_http_date or ""))
    end
    if cache_status == "REVALIDATED" or updates:get(stamp) then
        stamp = updated_stamp(stamp, cache_status)
    end
    if cache_status == "HIT" and stamp:byte(11) == SPACE then
        header["Age"] = math.max(ngx.time() - stamp:sub(1, 10), 0)
        return
    end
    local birth, lifetime, stale_s = stamp:match("^(%d+) (%d+) (%d+) ")
    if not birth then
        birth, lifetime, stale_s = unstamped_figures()
    end
    local age = math.max(ngx.time() - birth, 0)
    if cache_status == "STALE" and age >= lifetime + stale_s then
        return ngx.exit(ngx.HTTP_GATEWAY_TIMEOUT)
    end
    header["Age"] = age
end

--- nginx checks that slices have one ETag. This cuts a reply short if their date or length differs.
function replies.on_slice()
    local length = (var.upstream_http_content_range or ""):match("/%d+$") or ""
    local version = (var.upstream_http_etag or var.upstream_http_last_modified or "") .. length
    if not ngx.is_subrequest then
        var.fc_version = version
    elseif var.fc_version ~= version then
        return ngx.exit(ngx.ERROR)
    end
    return replies.on_served()
end

return replies

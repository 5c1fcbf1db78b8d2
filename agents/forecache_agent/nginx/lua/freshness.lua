-- Whether a shared cache may store a reply, and for how long it is fresh (RFC 9111 and 9213).
--
-- Headers are given as a table with names in lower case, where a repeated header is a list.

local freshness = {}

local FOREVER = 2 ^ 31
local HEURISTIC_SHARE = 0.1 -- of the time since the last change
local LONGEST_HEURISTIC_S = 86400
local LONGEST_VARY = 128 -- that nginx can store

local HAS_HEURISTIC = {}
for _, status in ipairs { 200, 203, 204, 206, 300, 301, 304, 308, 404, 405, 410, 414, 501 } do
    HAS_HEURISTIC[status] = true
end
local ANSWERS_ONE_REQUEST = { [412] = true, [416] = true }

local DATE_FORMATS = {
    "^%a%a%a, %d%d %a%a%a %d%d%d%d %d%d:%d%d:%d%d GMT$",
    "^%a+, %d%d%-%a%a%a%-%d%d %d%d:%d%d:%d%d GMT$",
    "^%a%a%a %a%a%a [ %d]%d %d%d:%d%d:%d%d %d%d%d%d$",
}

--- All the lines of a header as one.
function freshness.joined(value)
    return type(value) == "table" and table.concat(value, ", ") or value
end
local joined = freshness.joined

--- The time in a header, or nil if it is not exactly one HTTP date.
local function date(value)
    local text = joined(value) or ""
    for _, format in ipairs(DATE_FORMATS) do
        if text:find(format) then
            return ngx.parse_http_time(text)
        end
    end
end

--- A whole number of seconds, or nil if the text is anything else.
local function seconds(text)
    local digits = type(text) == "string" and text:match("^%d+$")
    return digits and math.min(tonumber(digits), FOREVER) or nil
end

--- The directives of a header by name, and whether all of them were well formed.
-- A directive with no value is true. Of a repeated one, the first counts.
local function directives(value)
    local found = {}
    local is_sound = true
    -- A quoted string may hold commas, and only one that is a number is of any use here.
    local text = value:lower():gsub("\\.", "_"):gsub('"([^"]*)"', function(inner)
        return inner:find("^%d+$") and '"' .. inner .. '"' or '""'
    end)
    for member in text:gmatch("[^,]+") do
        local name, rest = member:match("^%s*([%w_.*-]*)(.-)%s*$")
        local argument = rest:match("^=([^;%s]+)")
        is_sound = is_sound and name ~= "" and (argument ~= nil or rest:find("^[^;]") == nil)
        found[name] = found[name] or argument or true
    end
    return found, is_sound
end

--- The directives that bind this cache, and the Expires header if that counts too.
local function rules_of(headers)
    local targeted = joined(headers["cdn-cache-control"])
    if targeted and targeted ~= "" then
        local rules, is_sound = directives(targeted)
        if is_sound and (rules["max-age"] == nil or seconds(rules["max-age"])) then
            return rules, nil
        end
    end
    return directives(joined(headers["cache-control"]) or ""), headers["expires"]
end

local function argument_seconds(argument)
    return type(argument) == "string" and seconds(argument:match('^"(.*)"$') or argument) or 0
end

--- The lifetime that the reply states, or nil. One that makes no sense is 0.
local function stated_lifetime(rules, expires, made_at)
    local argument = rules["s-maxage"] or rules["max-age"]
    if argument then
        return argument_seconds(argument)
    end
    return expires and math.min(math.max((date(expires) or 0) - made_at, 0), FOREVER)
end

--- The lifetime of a reply that states none, or nil if it must not be stored.
local function assumed_lifetime(status, headers, rules, made_at, fixed_s)
    if fixed_s then
        local is_content = status == 200 or status == 206 or status == 304
        return is_content and fixed_s > 0 and fixed_s or nil
    end
    if not (HAS_HEURISTIC[status] or rules["public"]) then
        return nil
    end
    local unchanged_s = math.max(made_at - (date(headers["last-modified"]) or made_at), 0)
    return math.min(math.floor(HEURISTIC_SHARE * unchanged_s), LONGEST_HEURISTIC_S)
end

--- For how long after its lifetime the reply may stand in for an origin that has failed.
local function stale_allowance(status, rules)
    if status >= 500 or rules["no-cache"] or rules["must-revalidate"] or rules["proxy-revalidate"] then
        return 0
    end
    if rules["stale-if-error"] then
        return argument_seconds(rules["stale-if-error"])
    end
    return rules["s-maxage"] and 0 or FOREVER
end

local function is_shareable(status, headers, rules, request)
    local vary = joined(headers["vary"]) or ""
    return not (
        rules["no-store"]
        or rules["private"]
        or headers["set-cookie"]
        or ANSWERS_ONE_REQUEST[status]
        or vary:find("*", 1, true)
        or #vary > LONGEST_VARY
        or (request.has_credentials and not rules["public"])
    )
end

--- When the origin last vouched for the reply, by this machine's clock.
function freshness.birth(headers, asked_at)
    local age = seconds((joined(headers["age"]) or ""):match("^%s*([^,%s]*)")) or 0
    return math.max(math.min(math.floor(asked_at) - age, date(headers["date"]) or math.huge), 0)
end

--- Returns the reply's lifetime and its stale allowance, in seconds, or nil if it is not storable.
-- `request` has `has_credentials`, `has_cookie` and `fixed_s`, the operator's default lifetime.
function freshness.lifetime(status, headers, request, now)
    local rules, expires = rules_of(headers)
    if not is_shareable(status, headers, rules, request) then
        return nil
    end
    local made_at = date(headers["date"]) or now
    local lifetime = rules["no-cache"] and 0 or stated_lifetime(rules, expires, made_at)
    if request.has_cookie and (lifetime or 0) == 0 then
        return nil -- It may well depend on the cookie.
    end
    lifetime = lifetime or assumed_lifetime(status, headers, rules, made_at, request.fixed_s)
    local can_revalidate = headers["etag"] or headers["last-modified"]
    if not lifetime or (lifetime == 0 and not can_revalidate) then
        return nil
    end
    return lifetime, stale_allowance(status, rules)
end

return freshness

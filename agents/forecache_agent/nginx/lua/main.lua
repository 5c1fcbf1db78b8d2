-- Loads the scripts, once in each of nginx's workers, and returns the hooks that nginx calls.
--
-- The first hook to run does this. The operator's configuration may already have init_by_lua and
-- init_worker_by_lua, which would run it sooner, and nginx allows each of those only once.

return function(settings)
    local function load(name, ...)
        return assert(loadfile(settings.scripts .. "/" .. name .. ".lua"))(settings, ...)
    end

    local watch = load("watch")
    local replies = load("replies", load("freshness"), watch)
    package.loaded.forecache = {
        on_fetched = replies.on_fetched,
        on_served = replies.on_served,
        on_slice = replies.on_slice,
        on_missed = watch.on_missed,
        choose_address = load("origins").choose,
    }
    return package.loaded.forecache
end

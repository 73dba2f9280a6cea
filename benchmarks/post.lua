-- For wrk: POST a MessagePack file, and end with one line of JSON. After "--" come the file, and the mean
-- milliseconds that a connection pauses before each request.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  counts = { useful = 0 }
  wrk.method, wrk.body = "POST", assert(io.open(args[1], "rb")):read("*a")
  wrk.headers["Content-Type"] = "application/msgpack"
  local pause = tonumber(args[2])
  if pause > 0 then
    delay = function() return math.floor(2 * pause * math.random() + 0.5) end
  end
end

function response(status, _, body)
  counts[tostring(status)] = (counts[tostring(status)] or 0) + 1
  if body:find("targets_met\195", 1, true) then -- \195 is true
    counts.useful = counts.useful + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"p50": %f, "p99": %f', latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
  for name, count in pairs(threads[1]:get("counts")) do
    io.write(string.format(', "%s": %f', name, count / summary.duration * 1e6))
  end
  io.write(string.format(', "errors": %d}\n', errors.connect + errors.read + errors.write + errors.timeout))
end

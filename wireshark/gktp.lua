-- A Wireshark post-dissector that puts the results of `gktp decode --json` on their frames.
--
--   gktp decode call.pcap --keys keys --json > call.jsonl
--   wireshark -X lua_script:gktp.lua -o gktp.report:call.jsonl call.pcap
--
-- It holds no keys, runs no program, and shows no key's value even if the report has it.

local gktp = Proto("gktp", "gktp")

gktp.prefs.report = Pref.string("Report", "", "The file that gktp decode --json wrote for this capture")

local fields = {
    number = ProtoField.uint32("gktp.number", "Message"),
    verdict = ProtoField.string("gktp.verdict", "Verdict"),
    initiator = ProtoField.string("gktp.initiator", "Initiator"),
    responder = ProtoField.string("gktp.responder", "Responder"),
    party = ProtoField.string("gktp.party", "Initiator or responder"),
    signature = ProtoField.string("gktp.signature", "Signature"),
    purpose = ProtoField.string("gktp.purpose", "Kind of key"),
    key_id = ProtoField.uint32("gktp.key_id", "Key ID", base.HEX),
    csb_id = ProtoField.uint32("gktp.csb_id", "CSB ID", base.HEX),
    status = ProtoField.string("gktp.status", "Status of the key"),
    group = ProtoField.string("gktp.group", "Group"),
    finding = ProtoField.string("gktp.finding", "Finding"),
}
gktp.fields = fields

local function expert_info(name, text, severity)
    return ProtoExpert.new("gktp." .. name, text, expert.group.SECURITY, severity)
end

local experts = {
    error = expert_info("error", "The message is malformed or fails a check", expert.severity.ERROR),
    deviation = expert_info("deviation", "The message departs from the specifications", expert.severity.WARN),
    note = expert_info("note", "Worth knowing", expert.severity.NOTE),
    bad_report = expert_info("bad_report", "The report cannot be used", expert.severity.WARN),
}
gktp.experts = experts

-- JSON ------------------------------------------------------------------------------------------
-- Wireshark has no reader of JSON for Lua. Each function takes a place, and returns a value and the
-- place after it. A null is nil.

local ESCAPES = { b = "\b", f = "\f", n = "\n", r = "\r", t = "\t" }

-- Lua 5.2 has no utf8.char.
local function utf8_of(code)
    local tail, room = "", 0x80
    while code >= room do
        tail = string.char(0x80 + code % 64) .. tail
        code, room = math.floor(code / 64), room == 0x80 and 32 or math.floor(room / 2)
    end
    return string.char(tail == "" and code or 256 - 2 * room + code) .. tail
end

local function read_string(text, at)
    local parts = {}
    while true do
        local stop = text:find('["\\]', at) or error("a string does not end", 0)
        parts[#parts + 1] = text:sub(at, stop - 1)
        if text:sub(stop, stop) == '"' then
            return table.concat(parts), stop + 1
        end
        local high, low = text:match("^u([dD][89abAB]%x%x)\\u([dD][c-fC-F]%x%x)", stop + 1)
        local code, letter = text:match("^u(%x%x%x%x)", stop + 1), text:sub(stop + 1, stop + 1)
        if high then
            code = 0x10000 + (tonumber(high, 16) - 0xd800) * 1024 + tonumber(low, 16) - 0xdc00
            parts[#parts + 1], at = utf8_of(code), stop + 12
        elseif code then
            parts[#parts + 1], at = utf8_of(tonumber(code, 16)), stop + 6
        else
            parts[#parts + 1], at = ESCAPES[letter] or letter, stop + 2
        end
    end
end

local function read_value(text, at)
    local first, after = text:match("^[%s,:]*(.)()", at)
    if first == '"' then
        return read_string(text, after)
    elseif first ~= "{" and first ~= "[" then
        local word, stop = text:match("^[%s,:]*([%w.+-]+)()", at)
        if not (word and (tonumber(word) or word == "true" or word == "false" or word == "null")) then
            error("it is not JSON, or is cut short", 0)
        end
        return tonumber(word) or word == "true" or nil, stop
    end
    local items = {}
    while true do
        local stop = text:match("^%s*[%]}]()", after)
        if stop then
            return items, stop
        end
        local key = #items + 1
        if first == "{" then
            key, after = read_value(text, after)
        end
        items[key], after = read_value(text, after)
    end
end

-- The report ------------------------------------------------------------------------------------

-- Windows PowerShell saves output as UTF-16. Beyond ASCII, that becomes the escapes of JSON.
local function plain_text(text)
    if text:sub(1, 2) ~= "\255\254" then
        return (text:gsub("^\239\187\191", ""))
    end
    return (text:sub(3):gsub("(.)(.)", function(low, high)
        local code = high:byte() * 256 + low:byte()
        return code < 128 and low or ("\\u%04x"):format(code)
    end))
end

-- The seconds since 1970 of an RFC 3339 time in UTC. os.time would take the local zone.
local function seconds_of(time)
    local year, month, day, hour, minute, second = time:match("^(%d+)-(%d+)-(%d+)T(%d+):(%d+):([%d.]+)Z$")
    -- The year begins in March, so that its leap day comes last.
    year, month = tonumber(year) - (tonumber(month) < 3 and 1 or 0), (tonumber(month) + 9) % 12
    local leap_days = math.floor(year / 4) - math.floor(year / 100) + math.floor(year / 400)
    local days = year * 365 + leap_days + math.floor((153 * month + 2) / 5) + tonumber(day) - 719469
    return (days * 24 + tonumber(hour)) * 3600 + tonumber(minute) * 60 + tonumber(second)
end

-- What is shown of a message. The rest is not kept.
local function digest(report)
    local source, key = report.source, report.key or {}
    local groups, seen = {}, {}
    local function add(group)
        if group and not seen[group] then
            groups[#groups + 1], seen[group] = group, true
        end
    end
    add(source.group)
    add(source.temporary_group)
    for _, group in ipairs(key.parameters and key.parameters.group_ids or {}) do
        add(group)
    end
    return {
        time = source.time and seconds_of(source.time),
        number = report.number,
        verdict = report.verdict,
        initiator = report.initiator.uri or report.initiator.uid,
        responder = report.responder.uri or report.responder.uid,
        signature = report.signature,
        purpose = report.purpose,
        key_id = key.id and tonumber(key.id, 16),
        csb_id = report.csb_id and tonumber(report.csb_id, 16),
        status = key.status,
        groups = groups,
        findings = report.findings,
    }
end

-- The messages of each frame.
local function read_report(path)
    local file, cause = io.open(path, "rb")
    local text = file and file:read("*a") or error(cause and cause:sub(#path + 3) or "it cannot be read", 0)
    file:close()
    text = plain_text(text)
    local frames, at = {}, 1
    while text:find("%S", at) do
        local report
        report, at = read_value(text, at)
        if type(report) ~= "table" or not (report.source and report.verdict) then
            error("it is not the output of gktp decode --json", 0)
        end
        local frame = report.source.frame
        if frame then
            frames[frame] = frames[frame] or {}
            table.insert(frames[frame], digest(report))
        end
    end
    return next(frames) and frames or error("it has no message from a capture", 0)
end

local frames, problem = {}, nil

-- Wireshark calls it for each capture that it opens or reloads, and when a preference changes.
function gktp.init()
    local path = gktp.prefs.report
    frames, problem = {}, nil
    if path ~= "" then
        local is_read, result = pcall(read_report, path)
        if is_read then
            frames = result
        else
            problem = ("gktp: the report %s cannot be used: %s"):format(path, result)
            report_failure(problem)
        end
    end
end

-- The frames ------------------------------------------------------------------------------------

local ORDER = { "number", "verdict", "initiator", "responder", "signature", "purpose", "key_id", "csb_id", "status" }

local function show(message, tree)
    local key = (message.purpose or "MIKEY") .. (message.key_id and (" %08x"):format(message.key_id) or "")
    local item = tree:add(gktp):set_generated()
    item:append_text((": %s, %s"):format(message.verdict:upper(), key))
    for _, name in ipairs(ORDER) do
        if message[name] then
            item:add(fields[name], message[name]):set_generated()
        end
    end
    for _, name in ipairs({ "initiator", "responder" }) do
        if message[name] then
            item:add(fields.party, message[name]):set_hidden()
        end
    end
    for _, group in ipairs(message.groups) do
        item:add(fields.group, group):set_generated()
    end
    for _, finding in ipairs(message.findings) do
        local line = item:add(fields.finding, finding.code):set_generated()
        line:add_proto_expert_info(experts[finding.severity] or experts.note, finding.message)
    end
end

-- The time keeps one capture's verdicts off the frames of another. HEP states a time of its own.
local function is_of_frame(message, tvb, pinfo)
    return not message.time
        or math.abs(message.time - pinfo.abs_ts) < 1e-5
        or tvb:raw(0, math.min(tvb:len(), 160)):find("HEP3", 1, true)
end

function gktp.dissector(tvb, pinfo, tree)
    if problem and pinfo.number == 1 then
        tree:add(gktp):add_proto_expert_info(experts.bad_report, problem)
    end
    local messages, is_shown = frames[pinfo.number], false
    for _, message in ipairs(messages or {}) do
        if is_of_frame(message, tvb, pinfo) then
            show(message, tree)
            is_shown = true
        end
    end
    if messages and not is_shown then
        local text = "gktp: the report has another time for this frame, so it is of another capture"
        tree:add(gktp):add_proto_expert_info(experts.bad_report, text)
    end
end

register_postdissector(gktp)

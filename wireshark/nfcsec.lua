-- Wireshark dissectors for the traces of nfcsecd: NFC-DEP, LLCP, ISO-DEP, APDUs and NFC-SEC.
-- It is one file so that installing it is one copy. See docs/reference/tracing.md.

local trace = Proto("nfctrace", "nfcsecd trace")
local dep = Proto("nfcdep", "NFC Data Exchange Protocol")
local llcp = Proto("nfcllcp", "NFC Logical Link Control Protocol")
local iso = Proto("nfcisodep", "ISO-DEP (ISO 14443-4)")
local apdu = Proto("nfcapdu", "APDU of the NFC-SEC carrier")
local sec = Proto("nfcsec", "NFC-SEC")

-- fields registers a protocol's fields, each {name, kind, label, arguments of the kind...}.
local function fields(proto, list)
    local made = {}
    for _, f in ipairs(list) do
        made[f[1]] = ProtoField[f[2]](proto.name:lower() .. "." .. f[1], f[3], table.unpack(f, 4, 6))
    end
    proto.fields = made
    return made
end

local malformed = ProtoExpert.new("nfctrace.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
local recovery = ProtoExpert.new("nfctrace.trouble", "Trouble on the air", expert.group.SEQUENCE, expert.severity.NOTE)
trace.experts = { malformed, recovery }

-- Wireshark goes through the frames in order once, and then in any order. So
-- whatever depends on earlier frames is worked out inside once(), and kept.
local links, memos -- by interface; by frame number
local link, from, memo, step, summary, top -- of the frame at hand; from is 0 for the initiator, 1 for the target

function trace.init() links, memos = {}, {} end

local function once(work)
    step = step + 1
    memo[step] = memo[step] or work() or {}
    return memo[step]
end

local function reset(l)
    l.pni, l.chain, l.connections, l.dialling, l.lookups, l.bound = {}, { [0] = "", "" }, {}, {}, {}, {}
    l.session, l.llcp, l.lost = {}, true, false
    l.lines, l.pieces, l.command = {}, { [0] = "", "" }, {}
    return l
end

local function say(protocol, text) top, summary[#summary + 1] = protocol, text end

-- Text from a peer is shown with nothing in it that a terminal acts on.
local function printable(s) return (s:gsub("[^ -~]", function(c) return ("\\x%02x"):format(c:byte()) end)) end

local function to_tvb(raw, name) return ByteArray.new(raw, true):tvb(name) end

local function bad(tree, protocol, why)
    tree:add_proto_expert_info(malformed, why)
    say(protocol, "[" .. why .. "]")
end

---------------------------------------------------------------- NFC-SEC

local MESSAGES = { [0] = "ACT_REQ", "ACT_RES", "VFY_REQ", "VFY_RES", "ENC", [6] = "TMN", [15] = "ERROR" }
local SUITES = { "ecdh192", "ecdh256", "cert", "psk" }
local sf = fields(sec, {
    { "service", "string", "Service" }, { "title", "bytes", "Entity title" },
    { "mark", "string", "Mark of an end that can bind titles" },
    { "svc", "uint8", "SVC", base.DEC, { [0] = "SSE", "SCH" }, 0x30 },
    { "msg", "uint8", "MSG", base.DEC, MESSAGES, 0x0f },
    { "pid", "uint8", "PID", base.DEC, SUITES },
    { "ttp", "uint8", "TTP", base.DEC, { [0] = "Involved", "Not involved", "No preference" } },
    { "na", "bytes", "Nonce of A" }, { "nb", "bytes", "Nonce of B" }, { "key", "bytes", "Ephemeral public key" },
    { "certificate", "bytes", "Certificate" }, { "signature", "bytes", "Signature" },
    { "verdict", "uint8", "TTP's verdict", base.DEC, { [0] = "Valid", "Not valid" } },
    { "ttp_signature", "bytes", "TTP's signature" }, { "auth_data", "bytes", "AuthEncData" }, { "tag", "bytes", "Tag" },
    { "sn", "uint24", "Sequence number" }, { "data_length", "uint24", "DataLen" },
    { "ciphertext", "bytes", "Encrypted message" }, { "text", "string", "Text" },
})

-- The payloads, by PID and message. A size of -n takes all but the last n octets.
local GCM = "sn:3 ciphertext:-12 tag:12"
local LAYOUTS = {
    { [0] = "key:25 na:12", "key:25 nb:12", "tag:12", "tag:12", "sn:3 data_length:3 ciphertext:-12 tag:12" },
    { [0] = "key:33 na:16", "key:33 nb:16", "tag:12", "tag:12", GCM },
    { [0] = "ttp:1 na:16 certificate:0", "ttp:1 nb:16 na:16 certificate:0 key:33 signature:64",
        "na:16 nb:16 key:33 signature:64 tag:12", "tag:12", GCM },
    { [0] = "na:16", "nb:16 na:16 auth_data:-0", "na:16 nb:16 auth_data:-12 tag:12", "tag:12", GCM },
}
local VFY_REQ_WITH_TTP = "na:16 nb:16 key:33 verdict:0 verdict:0 ttp_signature:64 signature:64 tag:12"
local x509 = DissectorTable.get("media_type"):get_dissector("application/pkix-cert")

-- lay_out adds the fields of a payload, and reports whether they fill it exactly.
local function lay_out(layout, tvb, at, pinfo, tree)
    for name, minus, digits in layout:gmatch("([%w_]+):(-?)(%d+)") do
        local size = minus == "" and tonumber(digits) or tvb:len() - at - tonumber(digits)
        if name == "certificate" or name == "verdict" then -- ECMA-410 8.5 and 8.6
            local head = name == "verdict" and 4 or 3
            if at + head > tvb:len() then return false end
            if name == "verdict" then tree:add(sf.verdict, tvb(at + 3, 1)) end
            name, size, at = "certificate", tvb(at + 1, 2):uint(), at + head
        end
        if size < 0 or at + size > tvb:len() then return false end
        if size > 0 then
            local item = tree:add(sf[name], tvb(at, size))
            -- A certificate that does not parse must not hide the fields after it.
            if name == "certificate" and x509 then pcall(x509.call, x509, tvb(at, size):tvb(), pinfo, item) end
        elseif name == "ciphertext" then
            summary[#summary] = summary[#summary] .. " (empty)"
        end
        at = at + size
    end
    return at == tvb:len()
end

local function dissect_sec(tvb, at, pinfo, root, session)
    local tree = root:add(sec, tvb())
    if session.service then tree:add(sf.service, printable(session.service)):set_generated() end
    if at >= tvb:len() then return bad(tree, "NFC-SEC", "no PDU") end
    if at > 0 and session.line then
        tree:add(sf.title, tvb(0, 10))
    elseif at > 0 then
        local title = tree:add(sf.title, tvb(1, 10))
        if tvb:raw(7, 4) == "bnd1" then title:add(sf.mark, tvb(7, 4)) end
    end
    local sep = tvb(at, 1)
    local msg = sep:bitfield(4, 4)
    tree:add(sf.svc, sep)
    tree:add(sf.msg, sep)
    if not MESSAGES[msg] or sep:bitfield(0, 4) > 1 then return bad(tree, "NFC-SEC", "reserved SEP") end
    at = at + 1
    local left = tvb:len() - at
    local pid = once(function()
        if msg == 0 and left > 0 then session.pid = tvb(at, 1):uint() end
        return { session.pid }
    end)[1]
    local text = MESSAGES[msg]
    if msg == 0 and left > 0 then
        tree:add(sf.pid, tvb(at, 1))
        text, at = text .. " " .. (SUITES[pid] or "PID " .. pid), at + 1
    elseif msg == 4 and left >= 3 then
        text = text .. " " .. tvb(at, 3):uint()
    elseif msg == 15 and left > 0 then
        tree:add(sf.text, tvb(at), printable(tvb:raw(at):match("^[^\0]*")))
    end
    say("NFC-SEC", text)
    local layout = LAYOUTS[pid] and LAYOUTS[pid][msg]
    if pid == 3 and msg == 2 and left > 16 + 16 + 33 + 64 + 12 then layout = VFY_REQ_WITH_TTP end
    if layout and not lay_out(layout, tvb, at, pinfo, tree) then bad(tree, "NFC-SEC", "wrong length") end
end

---------------------------------------------------------------- LLCP

local PTYPES = { [0] = "SYMM", "PAX", "AGF", "UI", "CONNECT", "DISC", "CC", "DM", "FRMR", "SNL", [12] = "I", [13] = "RR", [14] = "RNR" }
local lf = fields(llcp, {
    { "dsap", "uint16", "DSAP", base.DEC, nil, 0xfc00 }, { "ptype", "uint16", "Type", base.DEC, PTYPES, 0x03c0 },
    { "ssap", "uint16", "SSAP", base.DEC, nil, 0x003f },
    { "ns", "uint8", "N(S)", base.DEC, nil, 0xf0 }, { "nr", "uint8", "N(R)", base.DEC, nil, 0x0f },
    { "reason", "uint8", "Reason", base.HEX, { [0] = "Disconnected", "No such connection", "No such service", "Rejected" } },
    { "version", "uint8", "Version", base.HEX }, { "miu", "uint16", "MIU" }, { "wks", "uint16", "Well-known services", base.HEX },
    { "lto", "uint16", "Link timeout (ms)" }, { "rw", "uint8", "Receive window", base.DEC, nil, 0x0f },
    { "class", "uint8", "Link service class", base.DEC, { [0] = "Unknown", "Connectionless", "Connections", "Both" }, 0x03 },
    { "sn", "string", "Service name" }, { "tid", "uint8", "Lookup" }, { "sap", "uint8", "Address found", base.DEC, nil, 0x3f },
    { "parameter", "bytes", "Unknown parameter" }, { "data", "bytes", "Information" },
})

local function address(side, n) return side * 256 + n end

-- dissect_parameters adds a list of TLVs, and returns the service name among them.
local function dissect_parameters(tvb, at, tree)
    local name
    while at < tvb:len() do
        local size = at + 2 <= tvb:len() and tvb(at + 1, 1):uint()
        if not size or at + 2 + size > tvb:len() then return bad(tree, "LLCP", "a parameter is cut short") end
        local kind, v = tvb(at, 1):uint(), size > 0 and tvb(at + 2, size)
        if kind == 1 and size == 1 then tree:add(lf.version, v)
        elseif kind == 2 and size == 2 then tree:add(lf.miu, v, 128 + v:bitfield(5, 11))
        elseif kind == 3 and size == 2 then tree:add(lf.wks, v)
        elseif kind == 4 and size == 1 then tree:add(lf.lto, v, 10 * v:uint())
        elseif kind == 5 and size == 1 then tree:add(lf.rw, v)
        elseif kind == 7 and size == 1 then tree:add(lf.class, v)
        elseif kind == 6 and v then
            name = v:raw()
            tree:add(lf.sn, v, printable(name))
        elseif kind == 8 and size > 1 then
            tree:add(lf.tid, v(0, 1))
            tree:add(lf.sn, v(1, size - 1), printable(v(1, size - 1):raw()))
            once(function() link.lookups[address(from, v(0, 1):uint())] = v(1, size - 1):raw() end)
        elseif kind == 9 and size == 2 then
            tree:add(lf.tid, v(0, 1))
            tree:add(lf.sap, v(1, 1))
            once(function() link.bound[address(from, v:bitfield(10, 6))] = link.lookups[address(1 - from, v(0, 1):uint())] end)
        else tree:add(lf.parameter, tvb(at, 2 + size)) end
        at = at + 2 + size
    end
    return name
end

-- records returns the records that an I PDU completes, each with the offset of its NFC-SEC PDU.
local function records(connection, ns, data)
    local own, back, done = connection[from], connection[1 - from], { session = connection }
    if own.ns and own.ns ~= ns then own.lost = true end
    own.ns = (ns + 1) % 16
    -- The ends take turns, so after a gap the other's next PDU starts a record.
    if back.lost then connection[1 - from] = { pending = "", greeted = true } end
    own.pending = own.lost and "" or own.pending .. data
    while #own.pending >= 2 do
        local last = 2 + own.pending:byte(1) * 256 + own.pending:byte(2)
        if last > #own.pending then break end
        if last > 2 then done[#done + 1] = { body = own.pending:sub(3, last), at = own.greeted and 0 or 11 } end
        own.pending, own.greeted = own.pending:sub(last + 1), true
    end
    return done
end

local function dissect_llcp(tvb, pinfo, root, aggregated)
    local tree = root:add(llcp, tvb())
    local size = tvb:len()
    if size < 2 then return bad(tree, "LLCP", "cut short") end
    local head = tvb(0, 2)
    for _, f in ipairs({ lf.dsap, lf.ptype, lf.ssap }) do tree:add(f, head) end
    local dsap, ssap, name = head:bitfield(0, 6), head:bitfield(10, 6), PTYPES[head:bitfield(6, 4)] or "Unknown"
    local pair = from == 0 and ssap * 64 + dsap or dsap * 64 + ssap
    tree:append_text(", " .. name)
    if name ~= "AGF" then say("LLCP", name) end

    if name == "AGF" and not aggregated then
        local at = 2
        while at < size do
            local n = at + 2 <= size and tvb(at, 2):uint() or 0
            if n == 0 or at + 2 + n > size then return bad(tree, "LLCP", "a PDU does not fit its AGF") end
            dissect_llcp(tvb(at + 2, n):tvb(), pinfo, root, true)
            at = at + 2 + n
        end
    elseif name == "CONNECT" then
        local service = dissect_parameters(tvb, 2, tree)
        if service then summary[#summary] = "CONNECT " .. printable(service) end
        once(function() link.dialling[address(from, ssap)] = dsap == 1 and service or link.bound[address(1 - from, dsap)] end)
    elseif name == "CC" then
        dissect_parameters(tvb, 2, tree)
        once(function()
            local service = (link.dialling[address(1 - from, dsap)] or ""):match("^urn:nfc:xsn:nfcsec:(.*)")
            link.connections[pair] = service and { service = service, [0] = { pending = "", ns = 0 }, { pending = "", ns = 0 } }
        end)
    elseif name == "SNL" or name == "PAX" then
        dissect_parameters(tvb, 2, tree)
    elseif name == "I" or name == "RR" or name == "RNR" or name == "DM" then
        if size < 3 then return bad(tree, "LLCP", "cut short") end
        if name == "I" then tree:add(lf.ns, tvb(2, 1)) end
        tree:add(name == "DM" and lf.reason or lf.nr, tvb(2, 1))
        if name ~= "I" or size == 3 then return end
        tree:add(lf.data, tvb(3))
        local done = once(function()
            return link.connections[pair] and records(link.connections[pair], tvb(2, 1):bitfield(0, 4), tvb:raw(3))
        end)
        if #done > 0 then summary[#summary] = nil end
        for _, r in ipairs(done) do dissect_sec(to_tvb(r.body, "Record"), r.at, pinfo, root, done.session) end
    elseif size > 2 then
        tree:add(lf.data, tvb(2))
    end
end

---------------------------------------------------------------- NFC-DEP

local COMMANDS = { [0] = "ATR_REQ", "ATR_RES", "WUP_REQ", "WUP_RES", "PSL_REQ", "PSL_RES",
    "DEP_REQ", "DEP_RES", "DSL_REQ", "DSL_RES", "RLS_REQ", "RLS_RES" }
local LENGTHS, RATES = { [0] = "64", "128", "192", "254" }, { [0] = "106 kbit/s", "212 kbit/s", "424 kbit/s" }
local df = fields(dep, {
    { "command", "uint8", "Command", base.HEX, COMMANDS }, { "nfcid3", "bytes", "NFCID3" }, { "did", "uint8", "DID" },
    { "nad", "uint8", "NAD" }, { "wt", "uint8", "Waiting time exponent", base.DEC, nil, 0x0f },
    { "secure", "bool", "NFC-SEC", 8, nil, 0x80 }, { "lr", "uint8", "Longest frame", base.DEC, LENGTHS, 0x30 },
    { "dsi", "uint8", "Rate to the target", base.DEC, RATES, 0x38 }, { "dri", "uint8", "Rate to the initiator", base.DEC, RATES, 0x07 },
    { "fsl", "uint8", "Longest frame", base.DEC, LENGTHS, 0x03 },
    { "type", "uint8", "PDU type", base.DEC, { [0] = "Information", "Protected", "ACK or NACK", [4] = "ATN or RTOX" }, 0xe0 },
    { "more", "bool", "More information", 8, nil, 0x10 }, { "pni", "uint8", "PNI", base.DEC, nil, 0x03 },
    { "repeat", "bool", "Sent again" }, { "data", "bytes", "Data" },
})

local function dissect_atr(tvb, tree)
    local pp = 15 + from
    if tvb:len() <= pp then return bad(tree, "NFC-DEP", "cut short") end
    tree:add(df.nfcid3, tvb(2, 10))
    tree:add(df.did, tvb(12, 1))
    if from == 1 then tree:add(df.wt, tvb(15, 1)) end
    tree:add(df.secure, tvb(pp, 1))
    tree:add(df.lr, tvb(pp, 1))
    local magic = tvb:raw():sub(pp + 2, pp + 4) == "Ffm"
    once(function()
        if from == 0 then reset(link) end
        link.llcp = link.llcp and magic
    end)
    if magic then dissect_parameters(tvb, pp + 4, tree:add(llcp, tvb(pp + 1))) end
end

local function dissect_exchange(tvb, pinfo, root, tree)
    local pfb = tvb:len() > 2 and tvb(2, 1)
    local at = pfb and 3 + pfb:bitfield(4, 1) + pfb:bitfield(5, 1)
    if not pfb or at > tvb:len() then return bad(tree, "NFC-DEP", "cut short") end
    local kind, flag, pni = pfb:bitfield(0, 3), pfb:bitfield(3, 1) == 1, pfb:bitfield(6, 2)
    tree:add(df.type, pfb)
    if kind <= 1 then tree:add(df.more, pfb) end
    if kind <= 2 then tree:add(df.pni, pfb) end
    if pfb:bitfield(5, 1) == 1 then tree:add(df.did, tvb(3, 1)) end
    if pfb:bitfield(4, 1) == 1 then tree:add(df.nad, tvb(at - 1, 1)) end
    if at < tvb:len() then tree:add(df.data, tvb(at)) end
    if kind == 4 or kind == 2 and flag then
        summary[1] = kind == 2 and "NACK" or flag and "RTOX" or "ATN"
        return tree:add_proto_expert_info(recovery, summary[1])
    elseif kind > 2 then
        return bad(tree, "NFC-DEP", "reserved PFB")
    end
    local seen = once(function()
        if link.pni[from] == pni then return { again = true } end
        link.pni[from] = pni
        if kind == 2 then return end
        link.chain[from] = link.chain[from] .. tvb:raw():sub(at + 1)
        if flag then return end
        local result = { whole = not link.lost and link.chain[from], llcp = link.llcp, session = link.session }
        link.chain[from], link.lost = "", false
        return result
    end)
    summary[1] = kind == 2 and "ACK" or flag and "Chained" or kind == 1 and "Protected" or "INF"
    if seen.again then
        tree:add(df["repeat"], true):set_generated():add_proto_expert_info(recovery, "Sent again")
        summary[1] = summary[1] .. " again"
    elseif seen.whole and #seen.whole > 0 and (kind == 1 or seen.llcp) then
        summary[1] = nil
        local whole = #seen.whole == tvb:len() - at and tvb(at):tvb() or to_tvb(seen.whole, "Chain")
        if kind == 1 then dissect_sec(whole, 0, pinfo, root, seen.session) else dissect_llcp(whole, pinfo, root) end
    end
end

local function dissect_dep(tvb, pinfo, root)
    local tree = root:add(dep, tvb())
    local code = tvb:len() >= 2 and tvb(0, 1):uint() == 0xd4 + from and tvb(1, 1):uint()
    if not COMMANDS[code] or code % 2 ~= from then return bad(tree, "NFC-DEP", "unknown command") end
    tree:add(df.command, tvb(1, 1))
    say("NFC-DEP", COMMANDS[code])
    if code <= 1 then dissect_atr(tvb, tree)
    elseif code <= 3 then once(function() link.pni = {} end)
    elseif code == 4 and tvb:len() >= 5 then
        tree:add(df.dsi, tvb(3, 1))
        tree:add(df.dri, tvb(3, 1))
        tree:add(df.fsl, tvb(4, 1))
    elseif code == 6 or code == 7 then dissect_exchange(tvb, pinfo, root, tree) end
end

---------------------------------------------------------------- APDUs

local SELECT, FETCH, LINE, PIECE = 0x00a4, 0x00c0, 0x80c2, 0x90c2 -- CLA and INS
local INSTRUCTIONS = { [SELECT] = "SELECT", [FETCH] = "GET RESPONSE", [LINE] = "Line", [PIECE] = "Piece" }
local af = fields(apdu, {
    { "command", "uint16", "CLA and INS", base.HEX, INSTRUCTIONS }, { "p1", "uint8", "P1" }, { "p2", "uint8", "P2" },
    { "data", "bytes", "Data" }, { "le", "uint8", "Le" },
    { "status", "uint16", "Status", base.HEX,
        { [0x9000] = "Success", [0x6a82] = "No such app, or the phone is locked", [0x6a88] = "No such service", [0x6985] = "No such line" } },
})

-- line_body returns all that this side says for the command under way, with the offset of its NFC-SEC PDU.
local function line_body(last)
    local body, command, at = link.pieces[from] .. last, link.command, 0
    link.pieces[from] = ""
    if command.begin then at = from == 0 and 11 + (body:byte(11) or 0) or 10 end
    if command.begin and from == 0 then link.lines[command.line] = { line = true, service = body:sub(12, at) } end
    link.lines[command.line] = link.lines[command.line] or { line = true }
    return { body = body, at = at, session = link.lines[command.line] }
end

local function dissect_command(tvb, tree)
    local size = tvb:len()
    local lc = size > 5 and tvb(4, 1):uint() or 0
    local le = lc > 0 and 5 + lc or 4
    if size < le or size > le + 1 then return bad(tree, "APDU", "wrong length") end
    local code, data = tvb(0, 2):uint(), tvb:raw():sub(6, 5 + lc)
    tree:add(af.command, tvb(0, 2))
    tree:add(af.p1, tvb(2, 1))
    tree:add(af.p2, tvb(3, 1))
    if lc > 0 then tree:add(af.data, tvb(5, lc)) end
    if size > le then tree:add(af.le, tvb(le, 1)) end
    say("APDU", INSTRUCTIONS[code] or "Command")
    return once(function()
        if code == FETCH and link.command.code == LINE then return end -- the answer is still to that command
        link.command, link.pieces[1] = { code = code, begin = tvb(2, 1):uint() == 1, line = tvb(3, 1):uint() }, ""
        if code == LINE and not link.lost then return line_body(data) end
        link.pieces[0] = code == PIECE and link.pieces[0] .. data or ""
    end)
end

local function dissect_response(tvb, tree)
    local size = tvb:len() - 2
    if size < 0 then return bad(tree, "APDU", "wrong length") end
    local status, data = tvb(size, 2):uint(), tvb:raw():sub(1, size)
    if size > 0 then tree:add(af.data, tvb(0, size)) end
    tree:add(af.status, tvb(size, 2))
    say("APDU", ("Status %04X"):format(status))
    return once(function()
        local code, more = link.command.code, tvb(size, 1):uint() == 0x61
        if link.lost then link.lost = more or code == PIECE or not INSTRUCTIONS[code] -- until an exchange ends
        elseif code == LINE and more then link.pieces[1] = link.pieces[1] .. data
        elseif code == LINE and status == 0x9000 then return line_body(data) end
    end)
end

local function dissect_apdu(tvb, pinfo, root)
    local seen = (from == 0 and dissect_command or dissect_response)(tvb, root:add(apdu, tvb()))
    if seen and seen.body and #seen.body > 0 and #seen.body ~= seen.at then
        summary[#summary] = nil
        dissect_sec(to_tvb(seen.body, "Line"), seen.at, pinfo, root, seen.session)
    end
end

---------------------------------------------------------------- ISO-DEP

local SIZES = { [0] = "16", "24", "32", "40", "48", "64", "96", "128", "256", "512", "1024", "2048", "4096" }
local BLOCKS = { [0x02] = "I", [0x06] = "I", [0x12] = "Chained", [0x16] = "Chained",
    [0xa2] = "ACK", [0xb2] = "NAK", [0xc2] = "DESELECT", [0xf2] = "WTX" }
local bf = fields(iso, {
    { "fsdi", "uint8", "Longest frame", base.DEC, SIZES, 0xf0 }, { "fsci", "uint8", "Longest frame", base.DEC, SIZES, 0x0f },
    { "fwi", "uint8", "Waiting time exponent", base.DEC, nil, 0xf0 }, { "sfgi", "uint8", "Guard time exponent", base.DEC, nil, 0x0f },
    { "type", "uint8", "Block type", base.DEC, { [0] = "I-block", [2] = "R-block", [3] = "S-block" }, 0xc0 },
    { "more", "bool", "Chaining", 8, nil, 0x10 }, { "number", "uint8", "Block number", base.DEC, nil, 0x01 },
    { "cid", "uint8", "CID", base.DEC, nil, 0x0f }, { "wtxm", "uint8", "Waiting times asked for", base.DEC, nil, 0x3f },
    { "repeat", "bool", "Sent again" }, { "data", "bytes", "Data" },
})

local function dissect_ats(tvb, tree)
    if tvb(0, 1):uint() ~= tvb:len() then return bad(tree, "ISO-DEP", "wrong length") end
    if tvb:len() == 1 then return end
    tree:add(bf.fsci, tvb(1, 1))
    local tb = 2 + tvb(1, 1):bitfield(3, 1)
    if tvb(1, 1):bitfield(2, 1) == 1 and tb < tvb:len() then
        tree:add(bf.fwi, tvb(tb, 1))
        tree:add(bf.sfgi, tvb(tb, 1))
    end
end

local function dissect_block(tvb, pinfo, root, tree)
    local pcb = tvb(0, 1)
    local cid, number = pcb:bitfield(4, 1), pcb:bitfield(7, 1)
    local name, at = BLOCKS[pcb:uint() - 8 * cid - number], 1 + cid + pcb:bitfield(5, 1)
    if not name then return bad(tree, "ISO-DEP", "reserved PCB") end
    if at + (name == "WTX" and 1 or 0) > tvb:len() then return bad(tree, "ISO-DEP", "cut short") end
    say("ISO-DEP", name)
    tree:add(bf.type, pcb)
    if cid == 1 then tree:add(bf.cid, tvb(1, 1)) end
    if name == "WTX" then return tree:add(bf.wtxm, tvb(at, 1)) elseif name == "DESELECT" then return end
    tree:add(bf.number, pcb)
    if name == "I" or name == "Chained" then tree:add(bf.more, pcb) end
    if at < tvb:len() then tree:add(bf.data, tvb(at)) end
    local seen = once(function()
        if name == "NAK" then return { check = number ~= link.pni[0] } end
        if name == "ACK" and from == 1 and number ~= link.pni[0] then return end -- it answers a NAK
        if link.pni[from] == number then return { again = name ~= "ACK" or from == 0 } end
        link.pni[from] = number
        if name == "ACK" then return end
        link.chain[from] = link.chain[from] .. tvb:raw():sub(at + 1)
        if name == "Chained" then return end
        local result = { whole = link.chain[from] }
        link.chain[from] = ""
        return result
    end)
    if seen.check then
        summary[1] = "Presence check"
    elseif name == "NAK" then
        tree:add_proto_expert_info(recovery, name)
    elseif seen.again then
        tree:add(bf["repeat"], true):set_generated():add_proto_expert_info(recovery, "Sent again")
        summary[1] = name .. " again"
    elseif seen.whole and #seen.whole > 0 then
        summary[1] = nil
        dissect_apdu(#seen.whole == tvb:len() - at and tvb(at):tvb() or to_tvb(seen.whole, "Chain"), pinfo, root)
    end
end

-- The frames of activation are known by their place, not by their first octet alone.
local function dissect_iso(tvb, pinfo, root)
    local tree = root:add(iso, tvb())
    local name = once(function()
        if from == 1 then return { link.activation == "RATS" and "ATS" or link.activation } end
        if tvb:len() == 2 and tvb(0, 1):uint() == 0xe0 then reset(link).activation = "RATS"
        else link.activation = link.activation and tvb(0, 1):bitfield(0, 4) == 0xd and "PPS" or nil end
        return { link.activation }
    end)[1]
    if not name then return dissect_block(tvb, pinfo, root, tree) end
    say("ISO-DEP", name)
    if name == "RATS" then
        tree:add(bf.fsdi, tvb(1, 1))
        tree:add(bf.cid, tvb(1, 1))
    elseif name == "ATS" then dissect_ats(tvb, tree) end
end

---------------------------------------------------------------- The packet header

local SIDES = { [0] = "initiator", "target" }
local LAYERS = { [0] = dissect_dep, dissect_llcp, dissect_iso, dissect_apdu }
local tf = fields(trace, {
    { "layer", "uint8", "Layer", base.DEC, { [0] = "NFC-DEP", "LLCP", "ISO-DEP", "APDU" } },
    { "from", "uint8", "From", base.DEC, SIDES, 0x01 }, { "sent", "bool", "Sent by this end", 8, nil, 0x02 },
    { "recovery", "bool", "Sent to recover", 8, nil, 0x04 },
    { "rate", "uint8", "Rate", base.DEC, { [0] = "Unknown", "106A", "212F", "424F" } },
})
local interface, dropped = Field.new("frame.interface_id"), Field.new("frame.drop_count")

function trace.dissector(tvb, pinfo, root)
    if tvb:len() < 4 or tvb(0, 1):uint() ~= 1 or not LAYERS[tvb(1, 1):uint()] then return 0 end
    local tree = root:add(trace, tvb(0, 4))
    tree:add(tf.layer, tvb(1, 1))
    for _, f in ipairs({ tf.from, tf.sent, tf.recovery }) do tree:add(f, tvb(2, 1)) end
    tree:add(tf.rate, tvb(3, 1))

    local id = interface() and interface().value or 0
    links[id], memos[pinfo.number] = links[id] or reset({}), memos[pinfo.number] or {}
    link, from, memo, step, summary = links[id], tvb(2, 1):bitfield(7, 1), memos[pinfo.number], 0, {}
    if dropped() and tostring(dropped().value) ~= "0" then
        tree:add_proto_expert_info(recovery, "Frames before this one were not recorded")
        once(function()
            link.pni, link.chain, link.lost = {}, { [0] = "", "" }, true
            link.pieces, link.command, link.activation = { [0] = "", "" }, {}, nil
            for _, c in pairs(link.connections) do c[0].lost, c[1].lost = true, true end
        end)
    end

    if tvb:len() == 4 then bad(tree, "NFC-DEP", "an empty frame")
    else LAYERS[tvb(1, 1):uint()](tvb(4):tvb(), pinfo, root) end
    pinfo.cols.src, pinfo.cols.dst = SIDES[from], SIDES[1 - from]
    pinfo.cols.protocol, pinfo.cols.info = top, table.concat(summary, ", ")
    return tvb:len()
end

DissectorTable.get("wtap_encap"):add((wtap_encaps or wtap).USER0, trace)

-- A Wireshark dissector for GSMP version 3 (RFC 3292, RFC 3293) and version 2 (RFC 2297).
--
-- A message is described by a layout, which follows its diagram from left to right. A layout is a
-- number of reserved bits, a function that reads something, or a list of layouts. Every read goes
-- through Reader:take, so bad input ends in an expert note and never in a Lua error.
--
-- It runs on Lua 5.2 to 5.4, so it uses neither bit operators nor a bit library.

local TCP_PORT, ETHER_TYPE = 6068, 0x880c
local ADJACENCY = 10
local SUCCESS, FAILURE, MORE = 3, 4, 5

local gsmp = Proto("gsmp", "General Switch Management Protocol")

local function note(name, text, group, severity)
    return ProtoExpert.new("gsmp." .. name, text, expert.group[group], expert.severity[severity])
end

local TRUNCATED = note("truncated", "The message ends before its last field", "MALFORMED", "ERROR")
local MALFORMED = note("malformed", "A field has an impossible value", "MALFORMED", "ERROR")
local UNKNOWN = note("unknown", "The version or message type is not known", "UNDECODED", "WARN")
local FAILED = note("failed", "The request failed", "RESPONSE_CODE", "NOTE")
gsmp.experts = { TRUNCATED, MALFORMED, UNKNOWN, FAILED }

---------------------------------------------------------------------------------------------------
-- The reader
---------------------------------------------------------------------------------------------------

local Reader = {}
Reader.__index = Reader

-- No read passes `limit`. Lists without a count end at `ending`, which differs from it only where
-- the length of a message is inferred. `value` and `text` hold each field as it was last read.
function Reader.new(tvb, tree, at, limit)
    return setmetatable({
        tvb = tvb, tree = tree, at = at, bit = 0, limit = limit, ending = limit,
        value = {}, text = {}, summary = "",
    }, Reader)
end

local function give_up(problem, text)
    error({ problem = problem, text = text })
end

function Reader:left()
    return self.ending - self.at
end

function Reader:need(bytes)
    if self.at + bytes > self.limit then give_up(TRUNCATED) end
end

-- Returns the bytes that hold the next `bits` bits, and where those begin in the first byte.
function Reader:take(bits)
    local first, last = self.bit, self.bit + bits
    local bytes = math.ceil(last / 8)
    self:need(bytes)
    local range = self.tvb(self.at, bytes)
    self.at, self.bit = self.at + math.floor(last / 8), last % 8
    return range, first
end

function Reader:peek(offset, bytes)
    self:need(offset + bytes)
    return self.tvb(self.at + offset, bytes):uint()
end

function Reader:since(start)
    return self.tvb(start, self.at - start)
end

function Reader:read(layout)
    if type(layout) == "number" then
        self:take(layout)
    elseif type(layout) == "function" then
        layout(self)
    else
        for _, part in ipairs(layout) do self:read(part) end
    end
end

-- Reads under a heading of its own, and returns that.
function Reader:group(title, layout)
    self:need(1)
    local parent, start = self.tree, self.at
    local item = parent:add(self.tvb(start, 1), title)
    self.tree = item
    self:read(layout)
    self.tree = parent
    item:set_len(self.at - start)
    return item
end

-- Reads as far as the bytes allow, and notes why if that is not to the end.
function Reader:try(layout)
    local tree = self.tree
    local is_whole, thrown = pcall(self.read, self, layout)
    if is_whole then return end
    if type(thrown) ~= "table" then error(thrown, 0) end
    self.tree, self.bit, self.is_malformed = tree, 0, true
    if thrown.text then
        tree:add_proto_expert_info(thrown.problem, thrown.text)
    else
        tree:add_proto_expert_info(thrown.problem)
    end
end

---------------------------------------------------------------------------------------------------
-- What layouts are made of
---------------------------------------------------------------------------------------------------

local fields = {}

-- Layouts may declare a field more than once, with other widths. The first gives its title.
local function declare(kind, name, title, ...)
    fields[name] = fields[name] or ProtoField[kind]("gsmp." .. name, title, ...)
    return fields[name]
end

local function decimal(number)
    return string.format("%d", number)
end

local function integer(field, name, bits, names)
    return function(r)
        local range, first = r:take(bits)
        local value = range:bitfield(first, bits)
        r.value[name], r.text[name] = value, names and names[value] or decimal(value)
        return r.tree:add(field, range, value)
    end
end

local function uint(bits, name, title, names)
    return integer(declare("uint32", name, title, base.DEC, names), name, bits, names)
end

local function flag(name, title)
    return integer(declare("bool", name, title), name, 1)
end

-- A field of whole bytes that Wireshark decodes by itself.
local function native(kind, bits, name, title)
    local field = declare(kind, name, title)
    return function(r)
        local range = r:take(bits)
        r.text[name] = range:bytes():tohex(true, ":")
        r.tree:add(field, range)
    end
end

local function counter(name, title) return native("uint64", 64, name, title) end
local function float(name, title) return native("float", 32, name, title) end
local function mac(name, title) return native("ether", 48, name, title) end

-- All bytes that are left, if there are any.
local function rest(name, title)
    local field = declare("bytes", name, title)
    return function(r)
        if r:left() > 0 then r.tree:add(field, (r:take(8 * r:left()))) end
    end
end

local EXTRA = rest("extra", "Additional Data")
local UNDECODED = rest("data", "Undecoded Data")

local function group(title, layout)
    return function(r) r:group(title, layout) end
end

local function times(count, layout)
    return function(r)
        for _ = 1, r.value[count] do r:read(layout) end
    end
end

local function until_end(layout)
    return function(r)
        while r:left() > 0 do r:read(layout) end
    end
end

local function optional(layout)
    return function(r)
        if r:left() > 0 then r:read(layout) end
    end
end

local function if_set(name, layout, otherwise)
    return function(r) r:read(r.value[name] ~= 0 and layout or otherwise or {}) end
end

function Reader:within(bytes, layout)
    self:need(bytes)
    local limit, ending = self.limit, self.ending
    self.limit, self.ending = self.at + bytes, self.at + bytes
    self:read({ layout, EXTRA })
    self.limit, self.ending = limit, ending
end

-- A block of as many bytes as an earlier field says.
local function sized(length, layout)
    return function(r) r:within(r.value[length], layout) end
end

-- Adds to the Info column. {name} stands for that field.
local function say(template)
    return function(r)
        if #r.summary < 80 then
            r.summary = r.summary .. " " .. template:gsub("{(.-)}", function(name)
                return r.text[name] or "?"
            end)
        elseif r.summary:sub(-3) ~= "..." then
            r.summary = r.summary .. " ..."
        end
    end
end

---------------------------------------------------------------------------------------------------
-- Names
---------------------------------------------------------------------------------------------------

local RESULTS = {
    [0] = "None", "NoSuccessAck", "AckAll", "Success", "Failure", "More", "ReturnReceipt",
}

-- RFC 3292 section 12.2.
local V3_FAILURES = {
    [1] = "Unspecified", [2] = "Invalid request", [3] = "Not implemented", [4] = "No such port",
    [5] = "Wrong port session number", [6] = "Port is down", [7] = "Wrong partition",
    [10] = "Message-specific failure", [11] = "No such connection", [12] = "No such branch",
    [13] = "Invalid input label", [14] = "Invalid output label",
    [15] = "Bidirectional connection exists", [16] = "Invalid service selector",
    [17] = "No resources for the QoS profile", [18] = "No resources for the branch",
    [19] = "Out of resources", [20] = "Reservation ID out of range",
    [21] = "Reservation has other ports", [22] = "Reservation ID in use",
    [23] = "No such reservation", [24] = "Port does not switch paths",
    [25] = "No multipoint paths", [26] = "Path branch on a channel connection",
    [27] = "Channel branch on a path connection", [28] = "Path on a port that is not ATM",
    [29] = "Second branch on one output port", [30] = "Too many multipoint connections",
    [31] = "Too many branches", [32] = "Branches need the same label",
    [33] = "Branch on a bidirectional connection", [34] = "Label unavailable for this branch",
    [35] = "Other multipoint problem", [36] = "Replace is not activated",
    [37] = "Replace with bidirectional or multicast", [40] = "Unsupported label range",
    [41] = "No disjoint label ranges", [42] = "No multipoint labels",
    [43] = "Transmit rate is fixed", [44] = "Transmit rate out of range",
    [45] = "Replace is not supported", [46] = "Labels of the old range are in use",
    [80] = "Branches need the same QoS",
}
for code = 60, 79 do V3_FAILURES[code] = "QoS model failure " .. code end
for code = 128, 159 do V3_FAILURES[code] = "ARM failure " .. code end

-- RFC 2297 section 11.
local V2_FAILURES = {
    [1] = "Unspecified", [2] = "Invalid request", [3] = "Not implemented",
    [4] = "Wrong port session number", [5] = "No such port", [6] = "Port is down",
    [8] = "No such connection", [9] = "No such branch", [10] = "Second branch on one output port",
    [11] = "Too many multipoint connections", [12] = "Too many branches",
    [13] = "Label unavailable for this branch", [14] = "Other multipoint problem",
    [15] = "Out of resources", [16] = "Message-specific failure",
    [17] = "Branches need the same label", [18] = "Invalid input VPI", [19] = "Invalid input VCI",
    [20] = "Invalid output VPI", [21] = "Invalid output VCI", [22] = "Invalid class of service",
    [23] = "No resources for the QoS profile", [24] = "Port does not switch paths",
    [25] = "No multipoint paths", [26] = "Path branch on a channel connection",
    [27] = "Channel branch on a path connection", [28] = "Branch on a bidirectional connection",
    [29] = "Unsupported VPI range", [30] = "Unsupported VCI range",
    [31] = "Transmit rate is fixed", [32] = "Transmit rate out of range",
    [128] = "No weighted scheduling in this room", [129] = "No class weights in this room",
    [130] = "No connection weights in this room", [131] = "Scheduler in use",
    [132] = "QoS class in use", [133] = "Invalid QoS parameter", [134] = "Out of QoS resources",
    [135] = "Branches need the same QoS",
}

local SERVICES = {
    "CBR", "rt-VBR.1", "rt-VBR.2", "rt-VBR.3", "nrt-VBR.1", "nrt-VBR.2", "nrt-VBR.3", "UBR.1",
    "UBR.2", [12] = "GFR.1", [13] = "GFR.2", [20] = "Controlled Load", [25] = "CR-LDP",
    [30] = "Frame Relay",
}

-- A failure code inside a record, where zero means that the record succeeded.
local function element_error(name, failures)
    local names = { [0] = "None" }
    for code = 1, 15 do names[code] = failures[code] end
    return uint(4, name, "Error", names)
end

---------------------------------------------------------------------------------------------------
-- Labels
---------------------------------------------------------------------------------------------------

local ATM, FRAME_RELAY, MPLS, FEC = 0x100, 0x101, 0x102, 0x103

local VPI_VCI = { uint(12, "label.vpi", "VPI"), uint(16, "label.vci", "VCI") }
local DLCI = {
    7, uint(2, "label.dlci_length", "DLCI Length", { [0] = "10 bits", [2] = "23 bits" }),
    uint(23, "label.dlci", "DLCI"),
}
local MPLS_LABEL = { 12, uint(20, "label.mpls", "MPLS Label") }
local PREFIX_HEAD = {
    uint(8, "label.fec_type", "Element Type", { [2] = "Prefix" }),
    uint(16, "label.family", "Address Family", { "IPv4", "IPv6" }),
    uint(8, "label.prefix_length", "Prefix Length"),
}
local FAMILIES = {
    { size = 4, kind = "ipv4", field = declare("ipv4", "label.ipv4", "Prefix") },
    { size = 16, kind = "ipv6", field = declare("ipv6", "label.ipv6", "Prefix") },
}

-- Each of these reads a label's value, and returns it as gsmpctl writes it.

local function atm_value(r)
    r:read(VPI_VCI)
    return r.text["label.vpi"] .. "/" .. r.text["label.vci"]
end

local function raw_value(r)
    local start = r.at
    r:read(UNDECODED)
    return r.at > start and "0x" .. r:since(start):bytes():tohex(true) or "none"
end

local function prefix_value(r)
    r:read(PREFIX_HEAD)
    local family, bits = FAMILIES[r.value["label.family"]], r.value["label.prefix_length"]
    if r.value["label.fec_type"] ~= 2 or not family then return raw_value(r) end
    if bits > 8 * family.size then give_up(MALFORMED, "The prefix is longer than its address") end
    local start, address = r.at, ByteArray.new()
    if bits > 0 then address = r:take(32 * math.ceil(bits / 32)):bytes() end
    address:set_size(family.size)
    local whole = address:tvb("Prefix")()
    address = whole[family.kind](whole)
    r.tree:add(family.field, r:since(start), address)
    -- A sender may give the whole address, and no element begins with a zero.
    while r:left() > 0 and r:peek(0, 4) == 0 do r:take(32) end
    return tostring(address) .. "/" .. decimal(bits)
end

local LABEL_VALUES = {
    [ATM] = function(r)
        r:take(4)
        return atm_value(r)
    end,
    [FRAME_RELAY] = function(r)
        r:read(DLCI)
        local looks_narrow = r.value["label.dlci_length"] == 2 and r.value["label.dlci"] < 1024
        return r.text["label.dlci"] .. (looks_narrow and "w" or "")
    end,
    [MPLS] = function(r)
        r:read(MPLS_LABEL)
        return r.text["label.mpls"]
    end,
    [FEC] = function(r)
        local prefixes = {}
        repeat prefixes[#prefixes + 1] = prefix_value(r) until r:left() == 0
        return table.concat(prefixes, "+")
    end,
}

local STACKED = flag("label.stacked", "Stacked")
local TYPE_AND_LENGTH = {
    uint(12, "label.type", "Label Type", {
        [0] = "None", [ATM] = "ATM", [FRAME_RELAY] = "Frame Relay", [MPLS] = "MPLS", [FEC] = "FEC",
    }),
    uint(16, "label.length", "Label Length"),
}

-- RFC 3292 section 3.1.3. At least `behind` bytes of the message follow the label.
local function read_stack(r, flags, behind)
    local texts = {}
    repeat
        r:read({ 1, STACKED, #texts == 0 and flags or 2, TYPE_AND_LENGTH })
        local kind, length = r.value["label.type"], r.value["label.length"]
        -- A prefix's length may leave out its padding.
        if length % 4 ~= 0 and kind ~= FEC then
            give_up(MALFORMED, "The label's length is not a multiple of four")
        end
        -- An unused label is one zero word or two.
        if kind == 0 and length == 0 and r:left() >= 4 + behind and r:peek(0, 4) == 0 then
            r:take(32)
        end
        r:within(4 * math.ceil(length / 4), function()
            texts[#texts + 1] = (length > 0 and LABEL_VALUES[kind] or raw_value)(r)
        end)
    until r.value["label.stacked"] == 0
    local text = table.concat(texts, ",")
    return text == "3" and r.value["label.type"] == MPLS and "pop" or text
end

-- What a port and a label can be to a message: the start of their fields' names, and of the titles.
local function role(prefix, title)
    return {
        port = uint(32, prefix .. "port", title .. "Port"),
        name = prefix .. "label",
        title = title .. "Label",
        field = declare("string", prefix .. "label", title .. "Label"),
    }
end

local SUBJECT, INPUT, OUTPUT = role("", ""), role("input.", "Input "), role("output.", "Output ")
local OLD, NEW = role("old.", "Old "), role("new.", "New ")
local MIN = { name = "range.min", title = "Min Label" }
local MAX = { name = "range.max", title = "Max Label" }
for _, bound in ipairs({ MIN, MAX }) do bound.field = declare("string", bound.name, bound.title) end

local function labelled(as, read_text)
    return function(r)
        local start = r.at
        local item = r:group(as.title, function() r.text[as.name] = read_text(r) end)
        item:append_text(": " .. r.text[as.name])
        item:add(as.field, r:since(start), r.text[as.name]):set_generated()
    end
end

-- A label of version 3. `flags` lays out the two bits whose meaning depends on the message.
local function label(as, flags, behind)
    return labelled(as, function(r) return read_stack(r, flags, behind or 0) end)
end

-- A port and its label in version 2. `flags` lays out the four bits above the VPI.
local function channel(as, flags)
    return { as.port, flags or 4, labelled(as, atm_value) }
end

---------------------------------------------------------------------------------------------------
-- What both versions have
---------------------------------------------------------------------------------------------------

local PORT = SUBJECT.port
local SESSION = uint(32, "session", "Port Session Number")
local EVENT_SEQUENCE = uint(32, "event_sequence", "Event Sequence Number")
local RECORDS = uint(16, "records", "Number of Records")
local RECORD_LENGTH = uint(16, "record_length", "Record Length")
local TRANSMIT_RATE = uint(32, "transmit_rate", "Transmit Rate")
local MULTICAST = flag("input.multicast", "Point-to-Multipoint")
local BIDIRECTIONAL = flag("bidirectional", "Bidirectional")
local QUERY = flag("range.query", "Query")
local PATHS = flag("range.paths", "VPIs Only")
local REMAINING_ATM = {
    uint(16, "range.remaining_vpis", "Remaining VPIs"),
    uint(16, "range.remaining_vcis", "Remaining VCIs"),
}
local REPORT_FLAGS = { flag("report.all", "All Connections"), flag("report.by_path", "By VPI") }
local IS_PATH = flag("report.is_path", "Path Connection")
local REPORT_HEAD = {
    INPUT.port, uint(32, "report.sequence", "Sequence Number"), say("port {input.port}"),
}
local ACTIVITY_FLAGS = {
    flag("activity.valid", "Valid Record"), flag("activity.no_counter", "Flag Instead of Counter"),
    flag("activity.active", "Active"), 1,
}
local TRAFFIC_COUNT = counter("activity.count", "Traffic Count")

local SAY_PORT = say("port {port}")
local SAY_LABEL = say("{port}:{label}")
local SAY_INPUT = say("{input.port}:{input.label}")
local SAY_BRANCH = say("{input.port}:{input.label} > {output.port}:{output.label}")
local SAY_MOVED = say("from {old.port}:{old.label} to {new.port}:{new.label}")
local SAY_REPORT = if_set("report.all", say("port {input.port}"), SAY_INPUT)

local DURATION_AND_FUNCTION = {
    uint(8, "duration", "Duration (s)"),
    uint(16, "function", "Function", {
        "Bring Up", "Take Down", "Internal Loopback", "External Loopback", "Bothway Loopback",
        "Reset Input Port", "Reset Flags", "Set Transmit Rate",
    }),
    say("port {port} {function}"),
}

-- One flag for each of the first `count` events, in `bits` bits.
local function event_flags(prefix, title, count, bits)
    local events = {
        "Port Up", "Port Down", "Invalid Label", "New Port", "Dead Port", "Adjacency Update",
    }
    local layout = {}
    for at = 1, count do
        layout[at] = flag(prefix .. "." .. events[at]:lower():gsub(" ", "_"), events[at])
    end
    return group(title, { layout, bits - count })
end

local COUNTERS = {
    counter("count.input_cells", "Input Cells"),
    counter("count.input_frames", "Input Frames"),
    counter("count.input_cell_discards", "Input Cell Discards"),
    counter("count.input_frame_discards", "Input Frame Discards"),
    counter("count.checksum_errors", "Header Checksum Errors"),
    counter("count.invalid_labels", "Invalid Labels"),
    counter("count.output_cells", "Output Cells"),
    counter("count.output_frames", "Output Frames"),
    counter("count.output_cell_discards", "Output Cell Discards"),
    counter("count.output_frame_discards", "Output Frame Discards"),
}

local SWITCH = {
    uint(16, "switch.firmware", "Firmware Version"), uint(16, "switch.window", "Window Size"),
    uint(16, "switch.type", "Switch Type"), mac("switch.name", "Switch Name"),
}

local ABILITIES = {
    flag("can.switch_paths", "VP Switching"), flag("can.label_branches", "Multicast Labels"),
    flag("can.logical_multicast", "Logical Multicast"), flag("can.change_range", "Label Range"),
}
local CAN_QOS = flag("can.qos", "QoS Messages")

-- The end of a port record. The versions differ in the byte that tells the medium.
local function line(medium)
    return {
        uint(32, "receive_rate", "Receive Rate"), TRANSMIT_RATE,
        uint(8, "port_status", "Port Status", {
            "Available", "Unavailable", "Internal Loopback", "External Loopback",
            "Bothway Loopback",
        }),
        medium,
        uint(8, "line_status", "Line Status", { "Up", "Down", "Test" }),
        uint(8, "priorities", "Priorities"),
        uint(16, "physical_slot", "Physical Slot"), uint(16, "physical_port", "Physical Port"),
    }
end

local PARTITION = uint(8, "partition", "Partition ID")

local function instance(bits, side, title)
    return uint(bits, side .. ".instance", title .. " Instance")
end

local INSTANCES = { instance(32, "sender", "Sender"), instance(32, "receiver", "Receiver") }

-- RFC 3292 section 11.1 and RFC 2297 section 10.1, which differ in the two last words.
local ADJACENCY_HEAD = {
    uint(8, "adjacency.timer", "Timer (100 ms)"), flag("adjacency.master", "Master"),
    uint(7, "adjacency.code", "Code", { "SYN", "SYNACK", "ACK", "RSTACK" }),
    mac("sender.name", "Sender Name"), mac("receiver.name", "Receiver Name"),
    uint(32, "sender.port", "Sender Port"), uint(32, "receiver.port", "Receiver Port"),
    say("{adjacency.code} {sender.name} > {receiver.name}"),
}

---------------------------------------------------------------------------------------------------
-- Version 3. Section numbers are those of RFC 3292.
---------------------------------------------------------------------------------------------------

-- Section 10.5: each service's traffic parameters, a word each.
local TRAFFIC = {}
do
    local function cells(name, title) return { 8, uint(24, "traffic." .. name, title) } end

    local MAGNITUDE = uint(3, "traffic.magnitude", "Magnitude")
    local function scaled(bits, name, title)
        local word = { 13, MAGNITUDE, 16 - bits, uint(bits, "traffic.multiplier", "Multiplier") }
        local field = declare("double", "traffic." .. name, title)
        return function(r)
            local start = r.at
            r:read(word)
            local value = r.value["traffic.multiplier"] * 10 ^ r.value["traffic.magnitude"]
            r.tree:add(field, r:since(start), value):set_generated()
        end
    end

    local pcr, cdvt = cells("pcr", "Peak Cell Rate"), cells("cdvt", "Cell Delay Variation (us)")
    local mbs = cells("mbs", "Maximum Burst Size")
    local peak = { pcr, cdvt }
    local vbr = { pcr, cdvt, cells("scr", "Sustainable Cell Rate"), mbs }
    local gfr = {
        pcr, cdvt, cells("mcr", "Minimum Cell Rate"), mbs, cells("mfs", "Maximum Frame Size"),
    }
    for service = 2, 7 do TRAFFIC[service] = vbr end
    TRAFFIC[1], TRAFFIC[8], TRAFFIC[9], TRAFFIC[12], TRAFFIC[13] = peak, peak, peak, gfr, gfr
    TRAFFIC[20] = {
        float("traffic.rate", "Token Bucket Rate"), float("traffic.depth", "Token Bucket Size"),
        float("traffic.peak", "Peak Rate"), uint(32, "traffic.min_unit", "Minimum Policed Unit"),
        uint(32, "traffic.max_size", "Maximum Packet Size"),
    }
    TRAFFIC[25] = {
        float("traffic.pdr", "Peak Data Rate"), float("traffic.pbs", "Peak Burst Size"),
        float("traffic.cdr", "Committed Data Rate"), float("traffic.cbs", "Committed Burst Size"),
        float("traffic.ebs", "Excess Burst Size"), { 24, uint(8, "traffic.weight", "Weight") },
    }
    TRAFFIC[30] = {
        scaled(11, "cir", "Committed Information Rate"), scaled(14, "bc", "Committed Burst Size"),
        scaled(14, "be", "Excess Burst Size"),
    }
end

-- Sections 10.6 and 8.4: a branch asks for a control in one bit, and a switch offers it in two.
local WANTED_CONTROLS, OFFERED_CONTROLS = {}, {}
for at, control in ipairs({
    { "policing", "Usage Parameter Control" }, { "packet_discard", "Packet Discard" },
    { "ingress_shaping", "Ingress Shaping" }, { "peak_shaping", "Egress Shaping, Peak" },
    { "sustained_shaping", "Egress Shaping, Sustainable" }, { "merge", "VC Merge" },
}) do
    WANTED_CONTROLS[at] = flag("control." .. control[1], control[2])
    OFFERED_CONTROLS[at] = uint(2, "capability." .. control[1], control[2], {
        [0] = "Not available", "Always", "On request",
    })
end
local TC_FLAGS = { WANTED_CONTROLS, flag("control.ingress", "For the Ingress Port"), 25 }

local SERVICE_ID = uint(16, "service", "Service ID", SERVICES)
local CAPABILITY_SET = uint(16, "capability.id", "Capability Set ID")

-- What follows the labels of a branch (section 4.1). An end without a service may have a block
-- like the other's, its flags alone, or nothing; only the length tells which.
local function traffic_blocks(r)
    local function parameters(side)
        if r.value[side .. ".model"] ~= 2 then return nil end
        return TRAFFIC[math.floor(r.value[side .. ".selector"] / 0x10000)] or {}
    end
    local input, output = parameters("input"), parameters("output")
    local either, words = input or output, r:left() / 4
    if not either or words == 0 then return end
    if #either == 0 or (output and #output == 0) then return r:read(UNDECODED) end
    if r.value.shared_traffic == 1 then return r:group("Traffic", { TC_FLAGS, either }) end

    local unused = words == #either + 2 and {} or words == 2 * #either + 2 and either
    input, output = input or unused, output or unused
    if input then r:group("Input Traffic", { TC_FLAGS, input }) end
    if output then r:group("Output Traffic", { TC_FLAGS, output }) end
end

local V3 = { failure = uint(8, "v3.failure", "Failure", V3_FAILURES) }
do
    local MODELS = { [0] = "Priority", "QoS Profile", "Service Specification", "ARM" }
    local ADAPTATIONS = { [0] = "None", [0x100] = "PPP", [0x200] = "FRF.5", [0x201] = "FRF.8" }
    local RESERVATION = uint(32, "reservation", "Reservation ID")
    local INPUT_SELECTOR = uint(32, "input.selector", "Input Service Selector")
    local OUTPUT_SELECTOR = uint(32, "output.selector", "Output Service Selector")
    local REPLACE = flag("replace", "Connection Replace")
    local MERGE = flag("output.multicast", "Multipoint-to-Point")
    local SERVICE_WORD = {
        uint(2, "input.model", "Input QoS Model", MODELS),
        uint(2, "output.model", "Output QoS Model", MODELS),
        flag("shared_traffic", "One Traffic Block"), 1,
        flag("adaptation.null", "Null Adaptation"), flag("adaptation.opaque", "Opaque Adaptation"),
        if_set("adaptation.opaque", uint(24, "adaptation.method", "Adaptation Method"), {
            uint(12, "input.adaptation", "Input Adaptation", ADAPTATIONS),
            uint(12, "output.adaptation", "Output Adaptation", ADAPTATIONS),
        }),
    }

    -- Sections 4.1 to 4.6, and 5.1.
    local function connection(input_flags, output_flags)
        return {
            SESSION, RESERVATION, INPUT.port, INPUT_SELECTOR, OUTPUT.port, OUTPUT_SELECTOR,
            SERVICE_WORD, label(INPUT, input_flags, 4), label(OUTPUT, output_flags),
        }
    end
    local ADD = {
        connection({ MULTICAST, BIDIRECTIONAL }, { MERGE, REPLACE }), SAY_BRANCH, traffic_blocks,
    }
    local RESERVE = {
        connection({ MULTICAST, BIDIRECTIONAL }, { MERGE, 1 }), say("ID {reservation}"),
        SAY_BRANCH, traffic_blocks,
    }

    -- Section 4.7, which leaves open whether an element's length counts its own first word.
    local ELEMENT = {
        element_error("v3.error", V3_FAILURES), 12, RECORD_LENGTH, SESSION, INPUT.port,
        OUTPUT.port, label(INPUT), label(OUTPUT), SAY_BRANCH,
    }
    local function element(r)
        local start = r.at
        r:read(ELEMENT)
        local unread = r.value.record_length - (r.at - start)
        if unread > 0 then
            r:within(unread, {})
        elseif unread ~= 0 and unread ~= -4 then
            give_up(MALFORMED, "The element is longer than its length says")
        end
    end

    -- Sections 4.8 and 4.9.
    local function move(fixed, say_fixed)
        return {
            SESSION, fixed.port, INPUT_SELECTOR, OLD.port, NEW.port, OUTPUT_SELECTOR, SERVICE_WORD,
            label(fixed), label(OLD), label(NEW), say_fixed, SAY_MOVED, traffic_blocks,
        }
    end
    local MOVE_OUTPUT = move(INPUT, SAY_INPUT)
    local MOVE_INPUT = move(OUTPUT, say("{output.port}:{output.label}"))

    -- Sections 6.1 and 6.2.
    local EVENT_FLAGS = event_flags("event_flag", "Event Flags", 6, 16)
    local MANAGEMENT = {
        PORT, SESSION, EVENT_SEQUENCE, REPLACE, 7, DURATION_AND_FUNCTION, EVENT_FLAGS,
        event_flags("flow_control", "Flow Control Flags", 6, 16), TRANSMIT_RATE,
    }
    local RANGE = { label(MIN, { PATHS, flag("range.multipoint", "Multipoint") }), label(MAX) }
    local RANGE_LENGTH = uint(16, "range.length", "Range Length")
    local REMAINING = uint(32, "range.remaining", "Remaining Labels")
    local LABEL_RANGE = {
        PORT, SESSION, QUERY, flag("range.multipoint_query", "Multipoint Query"),
        flag("range.disjoint", "Not Contiguous"), 1, uint(12, "range.count", "Range Count"),
        RANGE_LENGTH, SAY_PORT, if_set("range.query", say("query")),
        sized("range.length", times("range.count", group("Range", {
            RANGE, say("{range.min}-{range.max}"),
            function(r) r:read(r.value["label.type"] == ATM and REMAINING_ATM or REMAINING) end,
        }))),
    }

    -- Section 7.1. The diagram has one count even where the block's length is zero.
    local ACTIVITY = {
        RECORDS, 16, times("records", group("Activity Record", {
            ACTIVITY_FLAGS, uint(12, "activity.counters", "TC Count"),
            uint(16, "activity.length", "TC Block Length"), INPUT.port,
            function(r)
                r:within(math.max(r.value["activity.length"], 8), until_end(TRAFFIC_COUNT))
            end,
            label(INPUT), SAY_INPUT,
        })),
    }

    local function statistics(name, say_subject)
        return {
            name, { PORT, label(SUBJECT), say_subject },
            { PORT, label(SUBJECT, nil, 8 * #COUNTERS), say_subject, COUNTERS },
        }
    end

    -- Section 7.3. The length is read as the low 16 bits: see docs/conformance.md.
    local REPORT = {
        REPORT_HEAD, until_end(group("Connection Record", {
            REPORT_FLAGS, IS_PATH, uint(13, "branches", "Number of Branches"), RECORD_LENGTH,
            label(INPUT), say("{input.label} >"),
            sized("record_length", until_end(group("Branch", {
                OUTPUT.port, label(OUTPUT), say("{output.port}:{output.label}"),
            }))),
        })),
    }

    -- Sections 8.1 to 8.4.
    local MTYPE = uint(8, "switch.model", "MType")
    local MTYPES = { MTYPE, MTYPE, MTYPE, MTYPE }
    local SWITCH_BODY = { SWITCH, uint(32, "switch.max_reservations", "Max Reservations") }
    local PORT_RECORD = {
        PORT, SESSION, EVENT_SEQUENCE, EVENT_FLAGS, REPLACE, 15,
        uint(8, "port_type", "Port Type", { "ATM", "Frame Relay", "MPLS" }),
        flag("can.services", "Service Model"), 7, RECORD_LENGTH,
        sized("record_length", {
            ABILITIES, CAN_QOS, uint(11, "range.count"), RANGE_LENGTH,
            sized("range.length", times("range.count", group("Default Range", RANGE))),
            line(uint(8, "line_type", "Line Type", {
                [1] = "Other", [6] = "Ethernet", [23] = "PPP", [37] = "ATM", [44] = "Frame Relay",
            })),
            optional({
                16, uint(16, "service_specs", "Number of Service Specs"),
                times("service_specs", group("Service Spec", { SERVICE_ID, CAPABILITY_SET })),
            }),
        }),
    }
    local SERVICE_RECORD = {
        SERVICE_ID, uint(16, "capability_sets", "Number of Capability Sets"), say("{service}"),
        times("capability_sets", group("Capability Set", {
            CAPABILITY_SET, OFFERED_CONTROLS, 4,
            uint(8, "capability.clr", "Cell Loss Ratio (negative exponent)"),
            uint(24, "capability.ctd", "Cell Transfer Delay (us)"),
            uint(8, "capability.frequency", "Frequency", {
                [0] = "Very frequent", "Frequent", "Unspecified",
            }),
            uint(24, "capability.cdv", "Cell Delay Variation (us)"),
        })),
    }

    local EVENT = { PORT, SESSION, EVENT_SEQUENCE, label(SUBJECT) }

    V3.adjacency = {
        ADJACENCY_HEAD,
        uint(4, "adjacency.partition_type", "Partition Type", {
            [0] = "No partition", "Requested", "Assigned",
        }),
        uint(4, "adjacency.partition_flag", "Partition Flag", { "New", "Recovered" }),
        instance(24, "sender", "Sender"), PARTITION, instance(24, "receiver", "Receiver"),
    }

    -- A name, the request, and the success response unless that has the request's layout.
    V3.messages = {
        [16] = { "Add Branch", ADD },
        [17] = { "Delete Branches", { 16, RECORDS, times("records", group("Element", element)) } },
        [18] = { "Delete Tree", { connection(), SAY_INPUT } },
        [19] = { "Verify Tree", UNDECODED },
        [20] = { "Delete All Input Port", { connection(), say("{input.port}") } },
        [21] = { "Delete All Output Port", { connection(), say("{output.port}") } },
        [22] = { "Move Output Branch", MOVE_OUTPUT },
        [23] = { "Move Input Branch", MOVE_INPUT },
        [26] = { "VPC Add Branch", ADD },
        [27] = { "VPC Move Output Branch", MOVE_OUTPUT },
        [28] = { "VPC Move Input Branch", MOVE_INPUT },
        [32] = { "Port Management", MANAGEMENT },
        [33] = { "Label Range", LABEL_RANGE },
        [48] = { "Connection Activity", ACTIVITY },
        [49] = statistics("Port Statistics", SAY_PORT),
        [50] = statistics("Connection Statistics", SAY_LABEL),
        [51] = { "QoS Class Statistics", UNDECODED },
        [52] = {
            "Report Connection State", { INPUT.port, label(INPUT, REPORT_FLAGS), SAY_REPORT },
            REPORT,
        },
        [64] = {
            "Switch Configuration", { optional(MTYPES), optional(SWITCH_BODY) },
            { MTYPES, SWITCH_BODY, say("{switch.name}") },
        },
        [65] = { "Port Configuration", { PORT, SAY_PORT }, { PORT_RECORD, SAY_PORT } },
        [66] = {
            "All Ports Configuration", optional(32),
            { 16, RECORDS, until_end(group("Port Record", { PORT_RECORD, say("{port}") })) },
        },
        [67] = {
            "Service Configuration", optional(32),
            { 16, RECORDS, until_end(group("Service Record", SERVICE_RECORD)) },
        },
        [70] = { "Reservation Request", RESERVE },
        [71] = { "Delete Reservation", { SESSION, RESERVATION, say("ID {reservation}") } },
        [72] = { "Delete All Reservations", {} },
        [80] = { "Port Up", { EVENT, say("{port}") } },
        [81] = { "Port Down", { EVENT, say("{port}") } },
        [82] = { "Invalid Label", { EVENT, SAY_LABEL } },
        [83] = { "New Port", { EVENT, say("{port}") } },
        [84] = { "Dead Port", { EVENT, say("{port}") } },
        [85] = { "Adjacency Update", { EVENT, say("count {code}") } },
    }
end

---------------------------------------------------------------------------------------------------
-- Version 2. Section numbers are those of RFC 2297.
---------------------------------------------------------------------------------------------------

local V2 = {
    failure = uint(8, "v2.failure", "Failure", V2_FAILURES),
    adjacency = { ADJACENCY_HEAD, INSTANCES },
}
do
    -- Section 4.
    local BRANCHES = uint(16, "branches")
    local CLASS_OF_SERVICE = uint(16, "class_of_service", "Class of Service")
    local SOURCE = {
        SESSION, channel(INPUT, {
            MULTICAST, flag("profile", "QoS Profile"), BIDIRECTIONAL,
            flag("congestion", "Congestion Indication"),
        }),
    }
    local CONNECTION = { SOURCE, channel(OUTPUT), BRANCHES, CLASS_OF_SERVICE }
    local ELEMENT = {
        SESSION, channel(INPUT, element_error("v2.error", V2_FAILURES)), channel(OUTPUT),
        SAY_BRANCH,
    }
    local MOVE = {
        SOURCE, channel(OLD), channel(NEW), BRANCHES, CLASS_OF_SERVICE, SAY_INPUT, SAY_MOVED,
    }

    -- Sections 5.2 and 7.2: four flags stand above each VPI.
    local function range(first_flags, second_flags)
        return {
            first_flags, uint(12, "range.min_vpi", "Min VPI"),
            second_flags, uint(12, "range.max_vpi", "Max VPI"),
            uint(16, "range.min_vci", "Min VCI"), uint(16, "range.max_vci", "Max VCI"),
        }
    end
    local MANAGEMENT = {
        PORT, SESSION, EVENT_SEQUENCE, event_flags("event_flag", "Event Flags", 5, 8),
        DURATION_AND_FUNCTION, TRANSMIT_RATE,
    }
    local LABEL_RANGE = {
        PORT, SESSION, range({ QUERY, PATHS, 2 }, 4), REMAINING_ATM, SAY_PORT,
        if_set("range.query", say("query")),
        say("{range.min_vpi}/{range.min_vci}-{range.max_vpi}/{range.max_vci}"),
    }

    -- Section 6.
    local ACTIVITY_RECORD = { channel(INPUT, ACTIVITY_FLAGS), TRAFFIC_COUNT, SAY_INPUT }
    local CLASS = uint(32, "qos.class", "QoS Class Identifier")
    local SAY_CLASS = say("port {port} class {qos.class}")
    local function statistics(name, say_subject)
        local request = { channel(SUBJECT), CLASS, say_subject }
        return { name, request, { request, COUNTERS } }
    end
    local BRANCH = group("Branch", {
        channel(OUTPUT, { flag("report.last_branch", "Last Branch"), 3 }),
        say("{output.port}:{output.label}"),
    })
    local CONNECTION_RECORD = {
        REPORT_FLAGS, IS_PATH, flag("report.more", "More Records"), labelled(INPUT, atm_value),
        say("{input.label} >"),
        function(r)
            repeat r:read(BRANCH) until r.value["report.last_branch"] == 1 or r:left() <= 0
        end,
    }

    -- Section 7.2. Its Port Type is a number from a vendor's MIB, so it gets no names.
    local PORT_RECORD = {
        PORT, SESSION, range(ABILITIES, { CAN_QOS, 3 }), line(uint(8, "v2.port_type", "Port Type")),
    }

    local EVENT = { PORT, SESSION, EVENT_SEQUENCE, 4, labelled(SUBJECT, atm_value) }

    -- Section 9.2.
    local QOS_CONFIGURATION = {
        PORT, SESSION, SAY_PORT,
        group("Scheduler Flags", {
            flag("qos.can.weigh_connections", "Weighted Connections"),
            flag("qos.can.weigh_classes", "Weighted QoS Classes"),
            flag("qos.can.share_room", "Shared Waiting Room"),
            flag("qos.global_classes", "Global Max Classes"),
            flag("qos.can.discard_packets", "Packet Discard"),
            flag("qos.can.schedule_frames", "Frame-Based Scheduling"),
            flag("qos.can.merge", "VC Merging"), flag("qos.shared_buffer", "Shared Buffer"),
            flag("qos.identical_ports", "Identical Ports"), 7,
        }),
        group("Regulator Flags", {
            flag("qos.can.police_connections", "Connection Policing"),
            flag("qos.can.police_classes", "QoS Class Policing"),
            uint(2, "qos.location", "QoS Class Location", {
                [0] = "None", "Output port", "Input port", "Central",
            }),
            flag("qos.can.police", "Regulator Polices"), flag("qos.can.shape", "Regulator Shapes"),
            flag("qos.can.shape_highest", "Regulator Shapes the Highest Priority"),
            flag("qos.uniform_branches", "Branches Need the Same QoS"), 8,
        }),
        group("Excess Capabilities", {
            flag("qos.policer.discards", "Policer Discards"),
            flag("qos.policer.tags", "Policer Tags"),
            flag("qos.policer.differentiates", "Policer Differentiates"),
            flag("qos.shaper.tags", "Shaper Tags"),
            flag("qos.shaper.differentiates", "Shaper Differentiates"), 11,
        }),
        16, uint(8, "qos.hi_sharing", "Hi Sharing"), uint(8, "qos.lo_sharing", "Lo Sharing"),
        uint(16, "qos.max_classes", "Max Classes"), uint(32, "qos.default_size", "Default Size"),
        uint(32, "qos.default_threshold", "Default Discard Threshold"),
        uint(32, "qos.max_buffer", "Max Buffer"),
        uint(32, "qos.max_shaper_buffer", "Max Shaper Buffer"),
        uint(32, "qos.scaling_factor", "Scaling Factor"),
    }

    -- Sections 9.3 to 9.6.
    local SCHEDULER = uint(16, "qos.scheduler", "Scheduler Identifier")
    local EXCESS_SCHEDULER = uint(16, "qos.excess_scheduler", "Excess Scheduler Identifier")
    local WEIGHT = uint(16, "qos.weight", "Weight")
    local SAY_SCHEDULER = say("port {port} scheduler {qos.scheduler}")
    local ROOM = {
        PORT, SESSION, SCHEDULER, WEIGHT, 16,
        flag("qos.packet_discard", "Packet Discard"), flag("qos.frame_based", "Frame-Based"),
        flag("qos.merge", "VC Merging"), flag("qos.weighted", "Weighted Scheduling"), 4,
        uint(8, "qos.priority", "Priority"), uint(32, "qos.size", "Waiting Room Size"),
        uint(32, "qos.threshold", "Discard Threshold"), SAY_SCHEDULER,
    }
    local REGULATION = {
        CLASS, uint(8, "qos.regulator", "Regulator", { "None", "Policing", "Shaping" }),
        flag("qos.excess.tag", "Tag Excess"), flag("qos.excess.discard", "Discard Excess"),
        flag("qos.excess.differentiate", "Schedule Excess Apart"), 5, WEIGHT,
    }
    local PARAMETERS = {
        group("Policer", {
            uint(32, "qos.increment1", "Increment-1"), uint(32, "qos.limit1", "Limit-1"),
            uint(32, "qos.increment2", "Increment-2"), uint(32, "qos.limit2", "Limit-2"),
            24, flag("qos.all_cells", "All Cells"), flag("qos.tag", "Tag"), 6,
        }),
        uint(32, "qos.increment", "Regulator Increment"), uint(32, "qos.limit", "Regulator Limit"),
    }
    local QOS_CLASS = {
        PORT, SESSION, REGULATION, SCHEDULER, EXCESS_SCHEDULER, OUTPUT.port, PARAMETERS, SAY_CLASS,
    }
    local RELEASE = {
        PORT, SESSION, 16, SCHEDULER, CLASS,
        function(r) r:read(r.value["qos.scheduler"] == 0xffff and SAY_CLASS or SAY_SCHEDULER) end,
    }
    local QOS_CONNECTION = {
        SOURCE, channel(OUTPUT), SAY_BRANCH, BRANCHES, SCHEDULER, REGULATION,
        flag("qos.selective_discard", "Selective Discard"),
        flag("qos.all_branches", "All Branches"), 14, EXCESS_SCHEDULER, PARAMETERS,
    }

    V2.messages = {
        [16] = { "Add Branch", { CONNECTION, SAY_BRANCH } },
        [17] = { "Delete Branches", { 16, RECORDS, times("records", group("Element", ELEMENT)) } },
        [18] = { "Delete Tree", { CONNECTION, SAY_INPUT } },
        [19] = { "Verify Tree", UNDECODED },
        [20] = { "Delete All", { CONNECTION, say("port {input.port}") } },
        [22] = { "Move Branch", MOVE },
        [26] = { "VPC Add Branch", { CONNECTION, SAY_BRANCH } },
        [27] = { "VPC Move Branch", MOVE },
        [32] = { "Port Management", MANAGEMENT },
        [33] = { "Label Range", LABEL_RANGE },
        [48] = {
            "Connection Activity",
            { RECORDS, 16, times("records", group("Activity Record", ACTIVITY_RECORD)) },
        },
        [49] = statistics("Port Statistics", SAY_PORT),
        [50] = statistics("Connection Statistics", SAY_LABEL),
        [51] = statistics("QoS Class Statistics", SAY_CLASS),
        [52] = {
            "Report Connection State", { channel(INPUT, { REPORT_FLAGS, 2 }), SAY_REPORT },
            { REPORT_HEAD, until_end(group("Connection Record", CONNECTION_RECORD)) },
        },
        [64] = { "Switch Configuration", optional(32), { SWITCH, say("{switch.name}") } },
        [65] = { "Port Configuration", { PORT, SAY_PORT }, { PORT_RECORD, SAY_PORT } },
        [66] = {
            "All Ports Configuration", optional(32),
            {
                RECORDS, RECORD_LENGTH,
                until_end(group("Port Record", {
                    sized("record_length", PORT_RECORD), say("{port}"),
                })),
            },
        },
        [80] = { "Port Up", { EVENT, say("{port}") } },
        [81] = { "Port Down", { EVENT, say("{port}") } },
        [82] = { "Invalid VPI/VCI", { EVENT, SAY_LABEL } },
        [83] = { "New Port", { EVENT, say("{port}") } },
        [84] = { "Dead Port", { EVENT, say("{port}") } },
        [96] = { "QoS Configuration", { PORT, SAY_PORT }, QOS_CONFIGURATION },
        [97] = { "Scheduler Establishment", ROOM },
        [98] = { "QoS Class Establishment", QOS_CLASS },
        [99] = { "QoS Release", RELEASE },
        [100] = { "QoS Connection", QOS_CONNECTION },
        [101] = { "VPC QoS Connection", QOS_CONNECTION },
    }
end

---------------------------------------------------------------------------------------------------
-- Headers and segments
---------------------------------------------------------------------------------------------------

local VERSIONS = { [2] = V2, [3] = V3 }

-- Filters know a type by its name in version 3, if it has one there.
local TYPES = { [ADJACENCY] = "Adjacency" }
for _, version in ipairs({ V2, V3 }) do
    for kind, message in pairs(version.messages) do TYPES[kind] = message[1] end
end

local VERSION, TYPE = uint(8, "version", "Version"), uint(8, "type", "Message Type", TYPES)
local RESULT, CODE = uint(8, "result", "Result", RESULTS), uint(8, "code", "Code")
local WARNING = uint(8, "v3.warning", "Warning", V3_FAILURES)
local V2_HEADER = uint(32, "transaction", "Transaction Identifier")
local V3_HEADER = {
    PARTITION, uint(24, "transaction"), flag("segment.first", "First Segment"),
    uint(15, "segment.number", "SubMessage Number"), uint(16, "length", "Length"),
}
local SEGMENT_DATA = rest("segment.data", "Segment Data")

local function read_outcome(r, version)
    r:read(RESULT)
    local result = r.value.result
    if result == FAILURE then
        version.failure(r):add_proto_expert_info(FAILED)
        r.outcome = "Failure: " .. (r.text["v3.failure"] or r.text["v2.failure"])
    elseif result == SUCCESS and version == V3 and r:peek(0, 1) ~= 0 then
        r:read(WARNING)
        r.outcome = "Warning: " .. r.text["v3.warning"]
    else
        r:read(CODE)
        r.outcome = (result == SUCCESS or result == MORE) and r.text.result or nil
    end
end

-- The messages that lack segments, by sender, and the bodies that were joined, by last segment.
local unfinished, joined = {}, {}

function gsmp.init()
    unfinished, joined = {}, {}
end

-- RFC 3292 section 3.1.1. Returns the whole body if this segment completes it. The second segment
-- is number 1 or 2, since the RFC does not say which.
local function join(r, pinfo, slice)
    local number = r.value["segment.number"]
    local key = table.concat({
        tostring(pinfo.src), pinfo.src_port, tostring(pinfo.dst), pinfo.dst_port, r.value.type,
        r.value.transaction,
    }, " ")
    local place = table.concat({ pinfo.number, number, key }, " ")
    if pinfo.visited then return joined[place] end

    local parts = unfinished[key]
    if r.value["segment.first"] == 1 then
        unfinished[key] = { slice, count = number, next = 2 }
    elseif parts and (number == parts.next or #parts == 1 and number == 1) then
        parts[#parts + 1], parts.next = slice, number + 1
        if #parts == parts.count then
            unfinished[key], joined[place] = nil, table.concat(parts)
            return joined[place]
        end
    else
        unfinished[key] = nil
    end
end

local function read_segment(r, pinfo, body)
    local start, is_first = r.at, r.value["segment.first"] == 1
    r:read(SEGMENT_DATA)
    local whole = not r.is_cut and join(r, pinfo, r.at > start and r:since(start):raw() or "")
    if whole and #whole > 0 then
        local inner = Reader.new(ByteArray.new(whole, true):tvb("Joined GSMP"), r.tree, 0, #whole)
        inner.text.code = r.text.code
        inner:try({ body, EXTRA })
        r.summary, r.is_malformed = inner.summary, inner.is_malformed
    else
        r:read(say(is_first and "segment 1 of {segment.number}" or "segment {segment.number}"))
    end
end

local function read_message(r, pinfo)
    r:read(VERSION)
    local version = VERSIONS[r.value.version]
    if not version then
        r.name = "Unknown version " .. r.text.version
        r.tree:add_proto_expert_info(UNKNOWN)
        return r:read(UNDECODED)
    end
    pinfo.cols.protocol:set("GSMPv" .. r.text.version)

    local type_item = TYPE(r)
    if r.value.type == ADJACENCY then
        r.name = "Adjacency"
        return r:read(version.adjacency)
    end
    local message = version.messages[r.value.type]
    if not message then
        message = { "Unknown type " .. decimal(r.value.type), UNDECODED }
        type_item:add_proto_expert_info(UNKNOWN)
    end
    r.name = message[1]
    type_item:set_text(string.format("Message Type: %s (%d)", r.name, r.value.type))

    read_outcome(r, version)
    local is_success = r.value.result == SUCCESS or r.value.result == MORE
    local body = is_success and message[3] or message[2]
    if version == V2 then return r:read({ V2_HEADER, body }) end

    r:read(V3_HEADER)
    local length, number = r.value.length - 12, r.value["segment.number"]
    if length < 0 then give_up(MALFORMED, "The length is less than a header's") end
    -- A whole message is number 0, or the first of one.
    if number > r.value["segment.first"] then
        local whole = body
        body = function() read_segment(r, pinfo, whole) end
    end
    if length <= r.limit - r.at then return r:within(length, body) end
    -- Show what there is of it.
    r.is_cut = true
    r:read(body)
    give_up(TRUNCATED)
end

-- Reads a message between two layouts, and describes it in its heading and in the Info column.
local function dissect(r, pinfo, before, after)
    local item = r.tree
    pinfo.cols.protocol:set("GSMP")
    r:try({ before, function() read_message(r, pinfo) end, after })
    local text = (r.name or "Message") .. r.summary
        .. (r.outcome and " (" .. r.outcome .. ")" or "")
        .. (r.is_malformed and " [Malformed]" or "")
    item:append_text(", " .. text)
    -- TCP may call more than once for a packet, so the packet itself remembers the first.
    if pinfo.private.gsmp then
        pinfo.cols.info:append(" | " .. text)
    else
        pinfo.private.gsmp = "described"
        pinfo.cols.info:set(text)
    end
end

---------------------------------------------------------------------------------------------------
-- Framings (RFC 3293)
---------------------------------------------------------------------------------------------------

local tcp_ports = DissectorTable.get("tcp.port")

-- Older releases of Wireshark give this dissector no name, so it is taken before it is displaced.
local ancp = select(2, pcall(Dissector.get, "ancp"))
if type(ancp) ~= "userdata" then ancp = tcp_ports:get_dissector(TCP_PORT) end
local ANCP_VERSIONS = { [0x31] = true, [0x32] = true }

local TCP_PREFIX = {
    uint(16, "tcp.type", "Type", { [ETHER_TYPE] = "GSMP" }),
    uint(16, "tcp.length", "Message Length"),
}

-- Dissects the frame at `at`, of which `size` bytes are there.
local function dissect_frame(tvb, pinfo, tree, at, size)
    if ancp and size > 4 and ANCP_VERSIONS[tvb(at + 4, 1):uint()] then
        -- A slice would forget that the capture cut the packet short.
        local frame = size == tvb:len() and tvb or tvb(at, size):tvb()
        -- Wireshark reports what goes wrong in there, and may then raise it here as well.
        pcall(ancp.call, ancp, frame, pinfo, tree)
        return
    end
    local r = Reader.new(tvb, tree:add(gsmp, tvb(at, size)), at, at + size)
    dissect(r, pinfo, TCP_PREFIX, function()
        r:read(EXTRA)
        r:need(at + 4 + r.value["tcp.length"] - r.at)
    end)
end

local function dissect_stream(tvb, pinfo, tree)
    local at, captured = 0, tvb:len()
    local can_wait = pinfo.can_desegment > 0 and captured == tvb:reported_len()
    while at < captured do
        local left = captured - at
        if left >= 2 and tvb(at, 2):uint() ~= ETHER_TYPE then
            local r = Reader.new(tvb, tree:add(gsmp, tvb(at, left)), at, captured)
            dissect(r, pinfo, function()
                r:read(UNDECODED)
                give_up(MALFORMED, "No message begins here: the type is not 0x880C")
            end)
            break
        end
        local size = left >= 4 and 4 + tvb(at + 2, 2):uint()
        if can_wait and (not size or size > left) then
            pinfo.desegment_offset = at
            pinfo.desegment_len = size and size - left or DESEGMENT_ONE_MORE_SEGMENT
            break
        end
        size = math.min(size or left, left)
        dissect_frame(tvb, pinfo, tree, at, size)
        at = at + size
    end
end

local MIN_ETHERNET_PAYLOAD = 46
local PADDING = rest("padding", "Padding")

-- A version 2 header has no length. But only a short frame has padding, which is zeros, and an
-- instance is never zero. A message of a fixed size overrules this by reading further.
local function inferred_length(tvb)
    local length = tvb:len()
    if length <= MIN_ETHERNET_PAYLOAD then
        while length > 0 and tvb(length - 1, 1):uint() == 0 do length = length - 1 end
        length = math.min(4 * math.ceil(length / 4), tvb:len())
    end
    return length - 8
end

local function dissect_ethernet(r, pinfo)
    local tvb, captured = r.tvb, r.limit
    local is_v2 = captured >= 16 and tvb(0, 1):uint() == 2 and tvb(1, 1):uint() ~= ADJACENCY
    if is_v2 and captured == tvb:reported_len() then
        r.limit, r.ending = captured - 8, inferred_length(tvb)
    end
    dissect(r, pinfo, {}, function()
        if is_v2 then r:read(EXTRA) end
        r.limit, r.ending = captured, captured
        if not r.value.type or r.value.type == ADJACENCY then return r:read(PADDING) end
        r:read({ INSTANCES, PADDING })
        -- This is how a short message shows, whose last fields were read from what follows it.
        if r.value["sender.instance"] == 0 or r.value["receiver.instance"] == 0 then
            give_up(MALFORMED, "An instance is zero, or the message is too short")
        end
    end)
end

-- Ethernet and LLC/SNAP both find this dissector by its EtherType, so only a field can tell them
-- apart.
local snap_type = Field.new("llc.type")

function gsmp.dissector(tvb, pinfo, tree)
    if tvb:len() == 0 then return 0 end
    -- This is the number by which Wireshark chose the dissector: a TCP port, or the EtherType.
    if pinfo.match_uint ~= ETHER_TYPE then
        dissect_stream(tvb, pinfo, tree)
    else
        local r, snap = Reader.new(tvb, tree:add(gsmp, tvb()), 0, tvb:len()), snap_type()
        if snap and snap.value == ETHER_TYPE then
            dissect(r, pinfo, {}, EXTRA)
        else
            dissect_ethernet(r, pinfo)
        end
    end
    return tvb:len()
end

gsmp.fields = fields
tcp_ports:add(TCP_PORT, gsmp)
DissectorTable.get("ethertype"):add(ETHER_TYPE, gsmp)

-- Only what every Lua has, since Wireshark 4.0 embeds 5.2 and Wireshark 4.4 embeds 5.3 or 5.4.
std = "min"
max_line_length = 100
read_globals = {
    "ByteArray", "DESEGMENT_ONE_MORE_SEGMENT", "Dissector", "DissectorTable", "Field", "Proto",
    "ProtoExpert", "ProtoField", "base", "expert",
}

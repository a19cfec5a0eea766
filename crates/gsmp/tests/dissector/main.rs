//! tshark reads captures with wireshark/gsmp.lua. The messages are written out from the RFCs'
//! diagrams, a word to a group, but for those of `encoder`.

mod damage;
mod encoder;
mod framings;
mod tshark;
mod version2;
mod version3;

use tshark::{Packet, hex};

/// A message, and what the dissector must make of it.
struct Case {
    bytes: Vec<u8>,
    info: &'static str,
    /// As [`Packet::body`] writes them.
    fields: String,
}

impl Case {
    fn new(bytes: Vec<u8>, info: &'static str, fields: &str) -> Self {
        Self { bytes, info, fields: fields.split_whitespace().collect::<Vec<_>>().join(" ") }
    }
}

/// From the first word and the body. The transaction is 7.
fn v2(first: &str, body: &str) -> Vec<u8> {
    hex(&format!("{first} 00000007 {body}"))
}

/// The same in version 3, unsegmented and for partition 0.
fn v3(first: &str, body: &str) -> Vec<u8> {
    hex(&format!("{first} 00000007 0000{:04x} {body}", 12 + hex(body).len()))
}

/// Each case must read alike in all three framings.
fn check(cases: &[Case]) {
    let messages: Vec<_> = cases.iter().map(|case| case.bytes.clone()).collect();
    for (framing, packets) in tshark::in_each_framing(&messages) {
        for (case, packet) in cases.iter().zip(packets) {
            assert_eq!(packet.info, case.info, "over {framing}");
            assert_eq!(packet.body(), case.fields, "{} over {framing}", case.info);
            assert_eq!(packet.all("type"), case.bytes[1].to_string());
            assert!(packet.is_clean(), "over {framing}: {packet:?}");
        }
    }
}

fn types(cases: &[Case]) -> Vec<u8> {
    let types: std::collections::BTreeSet<_> = cases.iter().map(|case| case.bytes[1]).collect();
    types.into_iter().collect()
}

fn infos(packets: &[Packet]) -> Vec<&str> {
    packets.iter().map(|packet| packet.info.as_str()).collect()
}

/// Ten counters, of which the second needs more than 32 bits.
const COUNTERS: &str = "00000000 00000001  00000002 00000000  00000000 00000003  00000000 00000004
    00000000 00000005  00000000 00000006  00000000 00000007  00000000 00000008  00000000 00000009
    00000000 0000000a";
const COUNTS: &str = "count.input_cells=1 count.input_frames=8589934592 count.input_cell_discards=3
    count.input_frame_discards=4 count.checksum_errors=5 count.invalid_labels=6 count.output_cells=7
    count.output_frames=8 count.output_cell_discards=9 count.output_frame_discards=10";

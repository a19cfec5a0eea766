//! Bad input gets a note. That it causes no Lua error is checked whenever tshark runs.

use crate::tshark::*;
use crate::{infos, v2, v3, version2, version3};

/// Only the layers that are looked at, which keeps thousands of packets quick.
const BRIEF: &[&str] = &["-J", "gsmp ancp _ws.lua _ws.malformed _ws.expert"];

fn messages() -> Vec<Vec<u8>> {
    version2::cases().into_iter().chain(version3::cases()).map(|case| case.bytes).collect()
}

/// Without a length, a cut behind a whole record or before an optional body leaves a valid message.
fn is_still_whole(cut: &[u8]) -> bool {
    match *cut {
        [2, 64 | 66, 2, ..] => cut.len() == 8,
        [2, 66, ..] => cut.len() % 32 == 12,
        [2, 52, 3 | 5, ..] => [16, 28, 36].contains(&cut.len()),
        _ => false,
    }
}

#[test]
fn every_truncation_of_every_message_gets_a_note() {
    let messages = messages();
    let cuts: Vec<_> =
        messages.iter().flat_map(|whole| (0..whole.len()).map(|cut| &whole[..cut])).collect();
    let frames = tcp(40000, &cuts.iter().map(|cut| prefixed(cut)).collect::<Vec<_>>());
    for (cut, packet) in cuts.iter().zip(Capture::new(ETHERNET, &frames).fields(BRIEF)) {
        assert_eq!(packet.has("truncated"), !is_still_whole(cut), "{cut:02x?}: {packet:?}");
        assert_eq!(packet.others, []);
    }
}

#[test]
fn frames_that_the_capture_cut_short_get_a_note() {
    // Each is a frame, where GSMP begins in it, and where its padding begins.
    let mut frames = Vec::new();
    for (port, message) in (40000..).zip(messages()) {
        let instances = if message[1] == 10 { 0 } else { 8 };
        frames.push((ethernet(&message), 14, 14 + message.len() + instances));
        frames.push((tcp(port, &[prefixed(&message)]).remove(0), 54, 58 + message.len()));
    }
    let cuts: Vec<_> = frames
        .iter()
        .flat_map(|(frame, start, end)| (start + 1..*end).map(|cut| (&frame[..], cut)))
        .collect();
    let options = [BRIEF, &["-o", "tcp.analyze_sequence_numbers:FALSE"]].concat();
    for (cut, packet) in cuts.iter().zip(Capture::snapped(ETHERNET, &cuts).fields(&options)) {
        assert!(packet.is_malformed(), "{cut:02x?}: {packet:?}");
    }
}

#[test]
fn ethernet_padding_does_not_pass_for_the_end_of_a_message() {
    let frames = [v2("02410200", ""), hex("03410200 00000007 00000010")].map(|cut| ethernet(&cut));
    let packets = Capture::new(ETHERNET, &frames).fields(&[]);
    assert!(packets.iter().all(|packet| packet.has("malformed")), "{packets:?}");
}

#[test]
fn any_byte_may_be_wrong() {
    let mut frames = Vec::new();
    for message in messages() {
        for at in 0..message.len() {
            let mut frame = ethernet(&message);
            frame[14 + at] ^= [0xff, 0x01, 0x40, 0x04, 0x80][(at + frames.len() / 7) % 5];
            frames.push(frame);
        }
    }
    for packet in Capture::new(ETHERNET, &frames).fields(BRIEF) {
        assert!(packet.has("version") && packet.others.is_empty(), "{packet:?}");
    }
}

#[test]
fn impossible_and_unknown_values_are_named() {
    let element =
        "00000001 00000010 00000063 00000001 00000002 01020004 00000064 01020004 000000c8";
    let cases = [
        (hex("03480200 00000007 0000000b"), "malformed", "Delete All Reservations [Malformed]"),
        (
            v3("03320200", "00000001 01020003 00000064"),
            "malformed",
            "Connection Statistics [Malformed]",
        ),
        (
            v3("03320200", "00000001 01030008 02000121 0a000000"),
            "malformed",
            "Connection Statistics [Malformed]",
        ),
        (v3("03110200", element), "malformed", "Delete Branches 1:100 > 2:200 [Malformed]"),
        (v3("03110200", "0000ffff"), "truncated", "Delete Branches [Malformed]"),
        (
            v2("02420300", "00010000 00000001"),
            "truncated",
            "All Ports Configuration (Success) [Malformed]",
        ),
        (v3("03600200", "00000001"), "unknown", "Unknown type 96"),
        (v2("02460200", "00000001"), "unknown", "Unknown type 70"),
        (hex("01100200 00000007"), "unknown", "Unknown version 1"),
        (v3("03410200", "00000001 deadbeef"), "extra", "Port Configuration port 1"),
        (v3("034104ff", "00000001"), "failed", "Port Configuration port 1 (Failure: 255)"),
    ];
    let mut segments: Vec<_> = cases.iter().map(|case| prefixed(&case.0)).collect();
    segments.push(hex("880d000c 03480200 00000007 0000000c"));
    let mut packets = Capture::new(ETHERNET, &tcp(40000, &segments)).packets(&[]);
    let unframed = packets.pop().unwrap();
    assert!(unframed.has("malformed") && !unframed.has("version"), "{unframed:?}");
    assert_eq!(infos(&packets), cases.each_ref().map(|case| case.2));
    for ((_, note, _), packet) in cases.iter().zip(packets) {
        assert!(packet.has(note), "{packet:?}");
    }
}

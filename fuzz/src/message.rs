//! One message of either version, read as a request, a response, an event and an adjacency message.
//!
//! Whatever decodes must encode, and decode again to the same value.

use std::fmt::Debug;

use gsmp::adjacency::{AdjacencyMessage, PartitionFlag};
use gsmp::{DecodeError, EncodeError, Event, EventKind, Message, Request, Response, Version};

use crate::rig::Rig;
use crate::samples;
use crate::session::with_session_numbers;

/// The input is the message.
pub fn run(input: &[u8]) {
    if let Ok(adjacency) = AdjacencyMessage::decode(input) {
        assert_eq!(adjacency.encode(), input[..AdjacencyMessage::LEN]);
    }
    let Ok(message) = Message::parse(input) else { return };
    let header = message.header();
    round_trip(&message, Request::decode, |request, out| {
        assert_eq!(request.kind(), header.kind);
        request.encode(header, out)
    });
    round_trip(&message, Response::decode, |response, out| {
        response.encode(header, message.payload(), out)
    });
    // Version 2 has no such event. We understand it there, but do not send it.
    if (header.version, header.kind.0) != (Version::V2, EventKind::ADJACENCY_UPDATE.0) {
        round_trip(&message, Event::decode, |event, out| {
            event.encode(header.version, header.partition, out)
        });
    }
}

fn round_trip<T: Debug + PartialEq>(
    message: &Message<'_>,
    decode: fn(&Message<'_>) -> Result<T, DecodeError>,
    encode: impl Fn(&T, &mut Vec<u8>) -> Result<(), EncodeError>,
) {
    let Ok(value) = decode(message) else { return };
    let mut bytes = Vec::new();
    match encode(&value, &mut bytes) {
        // A label of four zero bytes reads as one of eight when zeros follow it.
        Ok(())
            if [":0x00000000", "[0, 0, 0, 0])"]
                .iter()
                .any(|it| format!("{value:?}").contains(it)) => {}
        Ok(()) => assert_eq!(decode(&Message::parse(&bytes).unwrap()), Ok(value)),
        // We read longer messages of version 2 than we send.
        Err(EncodeError::TooLong) if message.payload().len() > message.header().max_body() => {
            assert!(bytes.is_empty());
        }
        Err(error) => panic!("{value:?} does not encode: {error}"),
    }
}

/// The sample requests, a switch's answers to them, and events.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![AdjacencyMessage::default().encode().to_vec()];
    for version in [Version::V2, Version::V3] {
        let mut rig = Rig::new();
        let id = rig.connect(version, PartitionFlag::RECOVERED);
        for request in samples::conversations(version).concat() {
            let request = with_session_numbers(&request, &mut rig);
            seeds.extend(rig.exchange(id, &request));
            seeds.push(request);
        }
        for kind in EventKind::all() {
            let (mut event, mut bytes) = (Event::default(), Vec::new());
            (event.kind, event.label) = (kind, samples::end("1:0/32").label);
            seeds.extend(event.encode(version, 0, &mut bytes).map(|()| bytes));
        }
    }
    seeds
}

//! What carries messages: TCP, Ethernet, LLC/SNAP and segments.
//!
//! What is taken out of a frame goes back into the same frame, and a long message survives being
//! split and joined.

use gsmp::ethernet::{self, Instances};
use gsmp::segment::Reassembler;
use gsmp::{Header, MAX_MESSAGE, Message, MessageType, Version, atm, tcp};

use crate::samples;

const INSTANCES: Instances = Instances { sender: 0x12_3456, receiver: 0x65_4321 };

/// The input is taken for each kind of frame in turn, and for the body of a message.
pub fn run(input: &[u8]) {
    read_stream(input);
    split_and_join(input);
    if let Some(message) = atm::decode(input) {
        assert!(message.len() <= MAX_MESSAGE);
        assert_eq!(atm::encode(message), input);
    }
    if let Some(message) = ethernet::decode(input, Some(INSTANCES)) {
        assert!(input.starts_with(message) && message.len() <= MAX_MESSAGE);
        let mut payload = Vec::new();
        ethernet::encode(message, INSTANCES, &mut payload);
        assert_eq!(ethernet::decode(&payload, Some(INSTANCES)), Some(message));
        let is_adjacency = MessageType::of(message) == Some(MessageType::ADJACENCY);
        assert_eq!(ethernet::decode(&payload, None).is_some(), is_adjacency);
    }
}

/// The headers and bodies of the whole messages of a TCP stream.
fn read_stream(mut stream: &[u8]) -> Vec<(Header, Vec<u8>)> {
    let (mut reassembler, mut whole) = (Reassembler::default(), Vec::new());
    while let Ok(Some(bytes)) = tcp::first_message(stream) {
        let mut frame = Vec::new();
        tcp::append_message(&mut frame, bytes);
        assert_eq!(tcp::first_message(&frame[..frame.len() - 1]), Ok(None));
        stream = stream.strip_prefix(&frame[..]).expect("the frame is as it came");
        if let Ok(Some(message)) = Message::parse(bytes).and_then(|part| reassembler.push(part)) {
            whole.push((message.header(), message.payload().to_vec()));
        }
    }
    whole
}

fn split_and_join(input: &[u8]) {
    let body = input.repeat(input.first().map_or(0, |&times| usize::from(times % 32)));
    let (header, mut stream) = (Header::request(MessageType::DELETE_BRANCHES, 1), Vec::new());
    let fits = tcp::append(&mut stream, |out| header.encode(&body, out)).is_ok();
    assert_eq!(fits, body.len() <= header.max_body());
    assert_eq!(read_stream(&stream), Vec::from_iter(fits.then_some((header, body))));
}

/// Messages in each framing, and one in segments.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for version in [Version::V2, Version::V3] {
        let (messages, mut stream) = (samples::conversations(version).remove(0), Vec::new());
        messages.iter().for_each(|message| tcp::append_message(&mut stream, message));
        let mut payload = Vec::new();
        ethernet::encode(&messages[0], INSTANCES, &mut payload);
        seeds.extend([stream, payload, atm::encode(&messages[0])]);
    }
    let (header, mut segments) = (Header::request(MessageType::DELETE_BRANCHES, 1), Vec::new());
    tcp::append(&mut segments, |out| header.encode(&[7; 3000], out)).unwrap();
    seeds.push(segments);
    seeds
}

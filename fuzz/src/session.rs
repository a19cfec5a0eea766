//! Any messages, of either version, to an agent that keeps a state file.
//!
//! Its answers decode, a refused request changes no connection, its routes follow its reports, a
//! restart gives the same switch, and a reset leaves nothing.

use gsmp::adjacency::PartitionFlag;
use gsmp::{MAX_MESSAGE, Message, MessageType, Outcome, PortNumber, Response, Version};

use crate::input::{join, pieces};
use crate::rig::{PORT_TYPES, Rig, current_session};
use crate::samples;

/// Each piece is a message, for the session of its version.
pub fn run(input: &[u8]) {
    let mut rig = Rig::with_state_file();
    let [v2, v3, observer] = [Version::V2, Version::V3, Version::V3]
        .map(|version| rig.connect(version, PartitionFlag::RECOVERED));
    let mut connections = rig.checked_connections(observer);
    for piece in pieces(input) {
        let kind = MessageType::of(piece);
        // It could reset the partition, or end the session.
        if kind == Some(MessageType::ADJACENCY) {
            continue;
        }
        let message = with_session_numbers(piece, &mut rig);
        let id = if Version(message[0]) == Version::V2 { v2 } else { v3 };
        let mut is_refused = false;
        for answer in rig.exchange(id, &message) {
            assert!(answer.len() <= MAX_MESSAGE, "an answer of {} bytes", answer.len());
            let answer = Message::parse(&answer).unwrap();
            let header = answer.header();
            if header.result == Outcome::FAILURE {
                // Its elements stand alone.
                is_refused = header.kind != MessageType::DELETE_BRANCHES;
            } else if header.segment == 0 {
                Response::decode(&answer).expect("an answer decodes");
            }
        }
        let before = std::mem::replace(&mut connections, rig.checked_connections(observer));
        assert!(!is_refused || before == connections, "a refused request made a change");
    }
    rig.check_restart();
    [v2, v3, observer].into_iter().for_each(|id| rig.disconnect(id));
    rig.check_reset();
    rig.check_restart();
}

pub(crate) fn with_session_numbers(message: &[u8], rig: &mut Rig) -> Vec<u8> {
    let mut message = message.to_vec();
    for port in (1..=PORT_TYPES.len() as u32).map(PortNumber) {
        let (stand_in, number) = (current_session(port).0.to_be_bytes(), rig.session(port));
        let words = message.as_chunks_mut().0.iter_mut();
        words.filter(|word| **word == stand_in).for_each(|word| *word = number.0.to_be_bytes());
    }
    message
}

/// The sample conversations of both versions.
pub fn seeds() -> Vec<Vec<u8>> {
    let all = [Version::V2, Version::V3].into_iter().flat_map(samples::conversations);
    all.map(|messages| join(&messages)).collect()
}

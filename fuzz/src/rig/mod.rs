//! An agent over a recording fabric, with controllers, in time that stands still.

mod checks;
mod fabric;

use std::time::Instant;

use agent::{Agent, PortDescription, SessionId, Switch};
use dataplane::PortId;
use gsmp::adjacency::{Adjacency, AdjacencyMessage, Identity, PartitionFlag, Settings, State};
use gsmp::{
    EventKind, Header, Message, Name, PortNumber, PortType, Request, SessionNumber, Version, tcp,
};
use journal::Journal;
use tempfile::TempDir;

use fabric::Recorder;

/// Ports 1 to 5, as the daemon's sample of a state file has them. Each has its number as its ID.
pub const PORT_TYPES: [PortType; 5] =
    [PortType::ATM, PortType::ATM, PortType::MPLS, PortType::MPLS, PortType::FRAME_RELAY];

/// Stands in a message for the port's session number, which no fuzzer could guess.
pub fn current_session(port: PortNumber) -> SessionNumber {
    SessionNumber(u32::from_be_bytes(*b"ses0") + port.0)
}

pub struct Rig {
    pub agent: Agent<Recorder>,
    pub now: Instant,
    /// Holds the state file, if there is one.
    folder: Option<TempDir>,
}

impl Rig {
    pub fn new() -> Self {
        let mut switch = Switch::new(Name([2; 6]), Recorder::default(), 1);
        for (n, port_type) in (1..).zip(PORT_TYPES) {
            let (number, id, line) = (PortNumber(n), PortId(n as u16), Some(1_000_000));
            let port = PortDescription { number, id, port_type, line, ..Default::default() };
            switch.add_port(port, true);
        }
        Self { agent: Agent::new(switch), now: Instant::now(), folder: None }
    }

    pub fn with_state_file() -> Self {
        // In memory if possible, since a new file waits for its disk.
        let folder = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
        let (journal, contents) = Journal::open(&folder.path().join("state")).unwrap();
        let mut rig = Self { folder: Some(folder), ..Self::new() };
        rig.agent.switch().restore(journal, &contents, rig.now, |_| {}).unwrap();
        rig
    }

    pub fn connect(&mut self, version: Version, flag: PartitionFlag) -> SessionId {
        let identity = Identity { name: Name([4; 6]), port: 0, instance: 7 };
        let mut settings = Settings::controller(identity);
        (settings.versions, settings.partition_flag) = (version..=version, flag);
        let id = self.agent.open("fuzzer".into(), self.now).unwrap();
        let mut adjacency = Adjacency::new(settings, self.now);
        let mut next = adjacency.timeout(self.now).send;
        while let Some(message) = next.take() {
            for answer in self.exchange(id, &message.encode()) {
                if let Ok(answer) = AdjacencyMessage::decode(&answer) {
                    next = adjacency.receive(&answer, self.now).send.or(next);
                }
            }
        }
        assert_eq!(adjacency.state(), State::Established);
        id
    }

    pub fn disconnect(&mut self, id: SessionId) {
        self.agent.receive(id, &[]);
        self.exchange_bytes(id, &[]);
    }

    pub fn session(&mut self, port: PortNumber) -> SessionNumber {
        let mut records = self.agent.switch().port_records().map(|(_, record)| record);
        records.find(|record| record.port == port).unwrap_or_default().session
    }

    /// Sends a message, and returns all that the switch then says but for events.
    pub fn exchange(&mut self, id: SessionId, message: &[u8]) -> Vec<Vec<u8>> {
        let mut framed = Vec::new();
        tcp::append_message(&mut framed, message);
        let stream = self.exchange_bytes(id, &framed);
        let (mut rest, mut answers) = (&stream[..], Vec::new());
        while let Some(answer) = tcp::first_message(rest).expect("the switch keeps its framing") {
            rest = &rest[tcp::PREFIX_LEN + answer.len()..];
            if EventKind::of(Message::parse(answer).unwrap().header().kind).is_none() {
                answers.push(answer.to_vec());
            }
        }
        assert!(rest.is_empty(), "the switch sent a part of a message");
        answers
    }

    fn exchange_bytes(&mut self, id: SessionId, bytes: &[u8]) -> Vec<u8> {
        if !bytes.is_empty() {
            self.agent.receive(id, bytes);
        }
        let mut stream = Vec::new();
        loop {
            while self.agent.run(self.now) {}
            let unsent = self.agent.unsent(id).to_vec();
            if unsent.is_empty() {
                return stream;
            }
            self.agent.mark_sent(id, unsent.len(), self.now);
            stream.extend(unsent);
        }
    }

    /// The same for a request of version 3.
    pub fn ask(&mut self, id: SessionId, request: &Request) -> Vec<Vec<u8>> {
        let mut bytes = Vec::new();
        request.encode(Header::request(request.kind(), 1), &mut bytes).unwrap();
        self.exchange(id, &bytes)
    }
}

//! Sending frames down the model's connections, and checking each one that comes back.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use super::model::{BIG_TREE, CHURNING, Connection};
use super::network::{LINKS, VLAN_PORTS};
use crate::frames;
use crate::wire::{BURST, Wire};

/// Long enough that no pop calls for padding, and short enough that no push outgrows the MTU.
pub const LENGTHS: std::ops::Range<usize> = 80..1480;
const FRAMES_A_ROUND: usize = 48;
/// Where gsmpd sends frames unless told otherwise (RFC 7213).
const DESTINATION: [u8; 6] = [1, 0, 0x5e, 0x90, 0, 0];
const VLAN_TYPE: [u8; 2] = [0x81, 0];

/// Our end of a link.
pub struct End {
    pub wire: Wire,
    pub sent: u64,
    pub received: u64,
}

pub struct Traffic {
    pub connections: Vec<Connection>,
    /// By [link](LINKS).
    pub ends: BTreeMap<u32, End>,
    pub next_serial: u64,
    /// The ports that no frame may pass just now, in either direction.
    pub fenced: BTreeSet<u32>,
    /// The ports that are down or gone. Nothing is sent into them.
    pub dark: BTreeSet<u32>,
    /// Whether the link of the VLAN ports goes unread.
    pub is_stalled: bool,
}

/// The last bytes of a frame, from which all the others can be made again.
struct Tag {
    connection: usize,
    len: usize,
    serial: u64,
}

impl Tag {
    const LEN: usize = 24;

    fn read(frame: &[u8]) -> Option<Self> {
        let words = frame.last_chunk::<{ Self::LEN }>()?.as_chunks().0;
        let [connection, len, serial] = [0, 1, 2].map(|at| u64::from_be_bytes(words[at]));
        let tag = Self { connection: connection as usize, len: len as usize, serial };
        (tag.connection <= BIG_TREE && LENGTHS.contains(&tag.len)).then_some(tag)
    }

    fn frame(&self, labels: &[u32]) -> Vec<u8> {
        let mut frame = frames::sized(labels, 2 + (self.serial % 254) as u8, self.len);
        let words = [self.connection as u64, self.len as u64, self.serial].map(u64::to_be_bytes);
        frame[self.len - Self::LEN..].copy_from_slice(words.as_flattened());
        frame
    }
}

impl Traffic {
    pub fn new(connections: Vec<Connection>, wires: Vec<Wire>) -> Self {
        let ends = wires.into_iter().map(|wire| End { wire, sent: 0, received: 0 });
        Self {
            connections,
            ends: LINKS.into_iter().zip(ends).collect(),
            next_serial: 0,
            fenced: BTreeSet::new(),
            dark: BTreeSet::new(),
            is_stalled: false,
        }
    }

    /// Sends on random connections, whether they exist or not.
    pub fn send_some(&mut self, rng: &mut Rng) {
        for _ in 0..FRAMES_A_ROUND {
            let index = rng.usize(..BIG_TREE);
            let connection = &self.connections[index];
            if !self.dark.contains(&connection.input.port)
                && !self.fenced.iter().any(|&port| connection.touches(port))
            {
                self.send(index, rng.usize(LENGTHS));
            }
        }
    }

    /// Says whether the link took the frame.
    pub fn send(&mut self, connection: usize, len: usize) -> bool {
        let input = &self.connections[connection].input;
        let frame = Tag { connection, len, serial: self.next_serial }.frame(&input.labels);
        let end = self.ends.get_mut(&input.port).expect("each input has a link of its own");
        let taken = end.wire.offer(1, |buffer| buffer.fill(&frame).expect("it is within the MTU"));
        end.sent += taken as u64;
        self.next_serial += 1;
        taken == 1
    }

    /// Takes in what has arrived, and fails at the first frame that is wrong.
    pub fn receive(&mut self) -> Result<()> {
        for (&link, end) in &mut self.ends {
            let mut is_more = !(self.is_stalled && link == VLAN_PORTS.start);
            while is_more {
                let mut arrived = Vec::new();
                is_more = end.wire.receive(|frame| arrived.push(frame.to_vec())) == BURST;
                end.received += arrived.len() as u64;
                for frame in arrived {
                    check(&mut self.connections, link, &frame).with_context(|| {
                        let (len, start) = (frame.len(), &frame[..frame.len().min(64)]);
                        format!("a wrong frame of {len} bytes on link {link}: {start:02x?}")
                    })?;
                }
            }
        }
        Ok(())
    }
}

fn check(connections: &mut [Connection], link: u32, frame: &[u8]) -> Result<()> {
    let tag = Tag::read(frame).context("it does not end as any that was sent")?;
    ensure!(frame.starts_with(&DESTINATION), "its destination is wrong");
    let (port, rest) = match &frame[12..] {
        [a, b, high, low, rest @ ..] if [*a, *b] == VLAN_TYPE && link == VLAN_PORTS.start => {
            (u16::from_be_bytes([*high, *low]).into(), rest)
        }
        rest => (link, rest),
    };
    let Connection { input, branches, .. } = &mut connections[tag.connection];
    let sent = tag.frame(&input.labels);
    let branch = branches
        .iter_mut()
        .filter(|branch| branch.output.port == port)
        .find(|branch| {
            frames::switched(&sent, input.labels.len(), &branch.output.labels)[12..] == *rest
        })
        .with_context(|| format!("no branch of {} makes these bytes", input.endpoint()))?;
    ensure!(
        branch.gone_since.is_none_or(|first| tag.serial < first),
        "it was sent on {} after the branch to {} was gone",
        input.endpoint(),
        branch.output.endpoint()
    );
    ensure!(
        CHURNING.contains(&tag.connection) || branch.last_serial < Some(tag.serial),
        "it is out of order or a duplicate, on the untouched connection {}",
        input.endpoint()
    );
    branch.last_serial = Some(tag.serial);
    branch.received += 1;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::model::plan;
    use super::*;

    /// What leaves by the first branch of a connection, and where.
    fn switched(connections: &[Connection], connection: usize, serial: u64) -> (u32, Vec<u8>) {
        let Connection { input, branches, .. } = &connections[connection];
        let sent = Tag { connection, len: 200, serial }.frame(&input.labels);
        let mut frame = frames::switched(&sent, input.labels.len(), &branches[0].output.labels);
        frame[..6].copy_from_slice(&DESTINATION);
        (branches[0].output.port, frame)
    }

    #[test]
    fn frames_that_are_changed_reordered_or_on_a_deleted_branch_are_faults() {
        let mut connections = plan(&mut Rng::with_seed(1));
        connections[0].branches[0].gone_since = Some(10);
        let mut fault = |serial: u64, flip: u8| {
            let (link, mut frame) = switched(&connections, 0, serial);
            frame[100] ^= flip;
            check(&mut connections, link, &frame).err().map(|error| error.to_string())
        };
        assert_eq!(fault(5, 0), None);
        assert!(fault(6, 1).unwrap().contains("makes these bytes"));
        assert!(fault(4, 0).unwrap().contains("out of order"));
        assert!(fault(10, 0).unwrap().contains("was gone"));
    }
}

//! The state file: its blocks, and the records in them.
//!
//! Blocks come back as they were written, up to a cut. Whatever the records say, the switch that
//! they give forwards what it reports, and can be emptied.

use gsmp::Version;
use gsmp::adjacency::PartitionFlag;
use journal::{Contents, Tail};

use crate::input::{join, pieces};
use crate::rig::Rig;

const SAMPLE: &str = include_str!("../../crates/gsmpd/tests/switch/state_format_1.hex");

/// The input is taken for a file. Its pieces are also taken for blocks, and get their checksums.
pub fn run(input: &[u8]) {
    if let Ok(contents) = Contents::parse(input.to_vec()) {
        for (offset, payload) in contents.blocks() {
            assert!(input[offset..].starts_with(&block(payload)));
        }
    }
    let blocks = pieces(input);
    let contents = write_and_read(&blocks);

    let mut rig = Rig::new();
    // The daemon would not start after a fault, but what came before it must be sound too.
    let _ = rig.agent.switch().replay(contents.blocks(), rig.now, |_| {});
    let id = rig.connect(Version::V3, PartitionFlag::RECOVERED);
    rig.checked_connections(id);
    rig.disconnect(id);
    if input.len().is_multiple_of(2) { rig.check_reset() } else { rig.check_removal_of_ports() }
}

fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat()
}

/// As docs/state.md lays it out.
fn block(payload: &[u8]) -> Vec<u8> {
    let words = [payload.len() as u32, crc32fast::hash(payload)].map(u32::to_le_bytes);
    [&with_checksum(words.as_flattened()), payload].concat()
}

fn write_and_read(blocks: &[&[u8]]) -> Contents {
    let mut file = [with_checksum(b"gsmpd-st\x01\0\0\0"), block(&[])].concat();
    file.extend(blocks.iter().flat_map(|payload| block(payload)));
    let read = |bytes: &[u8], expected: &[&[u8]], tail| {
        let contents = Contents::parse(bytes.to_vec()).unwrap();
        assert!(contents.blocks().map(|(_, payload)| payload).eq(expected.iter().copied()));
        assert_eq!(contents.tail(), tail);
        contents
    };
    if let Some((last, others)) = blocks.split_last() {
        let lost = 1 + usize::from(last[0]) % (block(last).len() - 1);
        read(&file[..file.len() - lost], others, Tail::Cut);
    }
    read(&file, blocks, Tail::None)
}

/// The daemon's sample of format 1: the file, its blocks, and each block behind those of the ports.
pub fn seeds() -> Vec<Vec<u8>> {
    let digits: String = SAMPLE.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    let file: Vec<u8> = (0..digits.len()).step_by(2).map(byte).collect();
    let contents = Contents::parse(file.clone()).unwrap();
    let blocks: Vec<_> = contents.blocks().map(|(_, payload)| payload.to_vec()).collect();
    let alone = blocks[1..].iter().map(|block| join(&[blocks[0].clone(), block.clone()]));
    alone.chain([file, join(&blocks)]).collect()
}

//! What pseudowires carry: cells, AAL5 frames and Q.922 addresses.
//!
//! A message survives segmentation whatever came before it, a flipped bit is noticed, and an
//! address or a header is written as it was read.

use pseudowire::aal5::{self, Fault, Reassembler};
use pseudowire::cell::{self, Cell, Header};
use pseudowire::{Pseudowire, q922};

const CHANNEL: u32 = 15;
/// What the reassembler's 32 cells hold besides the trailer.
const LONGEST: usize = 32 * cell::PAYLOAD - 8;

/// The input is taken for a pseudowire's packet, for cells, for a message and for an address.
pub fn run(input: &[u8]) {
    for control_word in [false, true] {
        let wire = Pseudowire { rx_label: 100, tx_label: 100, control_word };
        if let Ok(payload) = wire.payload(input) {
            assert_eq!([input[0], input[1], input[2] & 0xf1], [0, 0x06, 0x41]);
            assert_eq!(payload, &input[if control_word { 8 } else { 4 }..]);
        }
    }
    let is_whole = !input.is_empty() && input.len().is_multiple_of(cell::LEN);
    assert_eq!(cell::split(input).map(<[Cell]>::as_flattened), is_whole.then_some(input));
    reassemble(input);
    if let Some(address) = q922::Address::parse(input) {
        assert_eq!(address.bytes()[..address.size()], input[..address.size()]);
        for other in [address.on(16), address.on(q922::WIDE | 70_000)] {
            assert_eq!(q922::Address::parse(&other.bytes()[..other.size()]), Some(other));
        }
    }
}

fn reassemble(input: &[u8]) {
    let mut reassembler = Reassembler::default();
    let mut feed = |cells: &[Cell]| -> Vec<Result<Vec<u8>, Fault>> {
        let push = |cell: &Cell| {
            let outcome = reassembler.push(cell).map(|frame| frame.map(<[u8]>::to_vec));
            assert_eq!(outcome.is_some(), Header::of(cell).ends_frame());
            outcome
        };
        cells.iter().filter_map(push).collect()
    };
    feed(input.as_chunks().0);
    feed(&aal5::segment(b"ends whatever frame is open", CHANNEL));

    let mut cells = aal5::segment(input, CHANNEL);
    let fits = (1..=LONGEST).contains(&input.len());
    assert_eq!(feed(&cells), [if fits { Ok(input.to_vec()) } else { Err(Fault::Length) }]);
    if let [which, byte, bit, ..] = *input {
        let which = usize::from(which) % cells.len();
        cells[which][4 + usize::from(byte) % cell::PAYLOAD] ^= 1 << (bit % 8);
        assert!(matches!(feed(&cells)[..], [Err(_)]));
    }
}

/// AAL5 frames, a pseudowire's header, and addresses of both widths.
pub fn seeds() -> Vec<Vec<u8>> {
    let frames = [1, 40, 41, LONGEST].map(|len| aal5::segment(&vec![7; len], CHANNEL).concat());
    let others = [vec![0, 0x06, 0x41, 0xff, 0, 0, 0, 0], vec![0x18, 0x41], vec![0x18, 0x40, 2, 5]];
    frames.into_iter().chain(others).collect()
}

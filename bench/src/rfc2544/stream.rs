//! The test frames. A frame's serial number decides all its bytes but its time stamp, so it can be
//! checked on arrival without a record of what was sent.

use std::ops::Range;

use dpdk::Mbuf;

use super::labels::Swap;
use super::size::Size;
use crate::frames;

const TTL: u8 = 64;
const ETHER_TYPE: Range<usize> = 12..14;
const ENTRY: Range<usize> = 14..18;
const HEADERS: Range<usize> = 18..46;
const IP_ADDRESSES: Range<usize> = 30..38;
const SERIAL: Range<usize> = 46..54;
/// Nanoseconds since the trial began. Six bytes are what the shortest frame has left: 78 hours.
const STAMP: Range<usize> = 54..60;
const BOTTOM_OF_STACK: u32 = 0x100;
/// All of a stack entry but the traffic class and the TTL, which are the switch's own business.
const CHECKED_BITS: u32 = 0xffff_f100;

pub struct Stream<'a> {
    templates: Vec<Vec<u8>>,
    swaps: &'a [Swap],
}

#[derive(Debug, PartialEq, Eq)]
pub enum Arrival {
    Intact {
        serial: u64,
        stamp: u64,
    },
    Damaged,
    /// No test frame, such as a neighbour's LLDP.
    Foreign,
}

impl<'a> Stream<'a> {
    /// `addresses` are the destination and the source.
    pub fn new(size: Size, swaps: &'a [Swap], addresses: [[u8; 6]; 2]) -> Self {
        let template = |len| {
            let mut frame = frames::sized(&[0], TTL, len);
            frame[..ETHER_TYPE.start].copy_from_slice(addresses.as_flattened());
            frame
        };
        Self { templates: size.lengths().into_iter().map(template).collect(), swaps }
    }

    fn plan(&self, serial: u64) -> (&[u8], Swap) {
        let turn = serial as usize;
        (&self.templates[turn % self.templates.len()], self.swaps[turn % self.swaps.len()])
    }

    pub fn write(&self, buffer: &mut Mbuf, serial: u64, stamp: u64) {
        let (template, swap) = self.plan(serial);
        buffer.fill(template).expect("the frame is within the MTU");
        mark(buffer.data_mut(), swap.input, serial, stamp);
    }

    pub fn check(&self, frame: &[u8]) -> Arrival {
        if frame.get(IP_ADDRESSES) != self.templates[0].get(IP_ADDRESSES) {
            return Arrival::Foreign;
        }
        if frame.len() < STAMP.end {
            return Arrival::Damaged;
        }
        let serial = number(&frame[SERIAL]);
        let (template, swap) = self.plan(serial);
        let is_intact = frame[ETHER_TYPE] == frames::MPLS
            && number(&frame[ENTRY]) as u32 & CHECKED_BITS == swap.output << 12 | BOTTOM_OF_STACK
            && frame[HEADERS] == template[HEADERS]
            && frame[STAMP.end..] == template[STAMP.end..];
        if is_intact {
            Arrival::Intact { serial, stamp: number(&frame[STAMP]) }
        } else {
            Arrival::Damaged
        }
    }
}

fn mark(frame: &mut [u8], label: u32, serial: u64, stamp: u64) {
    frame[ENTRY].copy_from_slice(&(label << 12 | BOTTOM_OF_STACK | u32::from(TTL)).to_be_bytes());
    frame[SERIAL].copy_from_slice(&serial.to_be_bytes());
    frame[STAMP].copy_from_slice(&stamp.to_be_bytes()[8 - STAMP.len()..]);
}

#[inline(always)]
fn number(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[8 - bytes.len()..].copy_from_slice(bytes);
    u64::from_be_bytes(word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_frame_with_its_own_output_label_is_intact() {
        let swaps = [Swap { input: 100, output: 200 }, Swap { input: 101, output: 201 }];
        let stream = Stream::new(Size::Fixed(128), &swaps, [[2; 6]; 2]);
        let mut frame = frames::sized(&[0], 63, 124);
        mark(&mut frame, 200, 7, 5000);
        assert_eq!(stream.check(&frame), Arrival::Damaged);
        mark(&mut frame, 201, 7, 5000);
        assert_eq!(stream.check(&frame), Arrival::Intact { serial: 7, stamp: 5000 });
        assert_eq!(stream.check(&frame[..123]), Arrival::Damaged);
        frame[100] ^= 1;
        assert_eq!(stream.check(&frame), Arrival::Damaged);
        assert_eq!(stream.check(&[0; 60]), Arrival::Foreign);
    }
}

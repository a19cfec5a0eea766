//! Where the frames of a port have their congestion marks and their discard bits.

use dpdk::Mbuf;
use pseudowire::cell::Header;
use pseudowire::q922;
use traffic::{Medium, Part, Unit};

use crate::ethernet::{self, Received};
use crate::ip::header::{Ecn, Version};
use crate::mpls::stack::{ENTRY_LEN, StackEntry};
use crate::{DropReason, PortKind, PortSettings};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Format {
    kind: PortKind,
    /// Where the label stack or the IP packet starts, or else the cell or the Q.922 address.
    start: usize,
    /// For each traffic class that can be marked or is, the class that it has when marked.
    marked: [Option<u8>; 8],
    /// The first pair, which the labels pushed on an IP packet get.
    edge: Option<[u8; 2]>,
}

pub(crate) fn cell_unit(header: Header) -> Unit {
    let part = if header.ends_frame() { Part::Last } else { Part::Inner };
    Unit {
        cost: 1,
        is_eligible: header.is_eligible(),
        part: if header.is_user() { part } else { Part::Whole },
    }
}

/// What a frame said of congestion when it arrived.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Arrival {
    Labelled { class: u8 },
    Plain,
}

impl Arrival {
    pub fn of(frame: &[u8]) -> Self {
        let top = Received::parse(frame)
            .ok()
            .filter(|link| link.ether_type == ethernet::MPLS)
            .and_then(|link| StackEntry::all(&frame[link.payload..]).next());
        top.map_or(Self::Plain, |top| Self::Labelled { class: top.class() })
    }
}

impl Format {
    pub fn new(settings: &PortSettings) -> Self {
        let link = if settings.vlan.is_some() { ethernet::TAGGED_HEADER } else { ethernet::HEADER };
        let start = match settings.kind {
            PortKind::Mpls => link,
            PortKind::Atm { wire, .. } | PortKind::FrameRelay(wire) => link + wire.header_len(),
        };
        let pairs = &settings.congestion_classes;
        let marked = std::array::from_fn(|class| {
            pairs.iter().find(|pair| pair.contains(&(class as u8))).map(|pair| pair[1])
        });
        Self { kind: settings.kind, start, marked, edge: pairs.first().copied() }
    }

    fn is_labelled(&self, frame: &[u8]) -> bool {
        ethernet::u16_at(frame, self.start - 2) == Some(ethernet::MPLS)
    }

    fn change_cell(&self, frame: &mut Mbuf, change: fn(Header) -> Header) {
        if let Some(bytes) = frame.data_mut()[self.start..].first_chunk_mut() {
            change(Header::of(bytes)).write(bytes);
        }
    }

    /// Marks the top label, or else the IP packet. Fails if that cannot carry a mark.
    fn mark_packet(&self, frame: &mut [u8]) -> Option<()> {
        let (is_labelled, packet) = (self.is_labelled(frame), &mut frame[self.start..]);
        if is_labelled {
            let top = StackEntry::all(packet).next()?;
            packet[..ENTRY_LEN].copy_from_slice(
                &top.with_class(self.marked[usize::from(top.class())]?).0.to_be_bytes(),
            );
            return Some(());
        }
        let version = Version::of(packet).filter(|version| {
            packet.len() >= version.min_header() && version.ecn(packet) != Ecn::Incapable
        })?;
        version.set_congested(packet);
        Some(())
    }

    /// Carries the mark of a frame that has been rewritten through its push or pop (RFC 5129 sections
    /// 4.1, 4.5 and 4.6). If it has nowhere to go, only a drop can tell the sender.
    pub fn carry(&self, arrival: Arrival, frame: &mut [u8]) -> Result<(), DropReason> {
        match (self.kind, arrival, self.edge) {
            (PortKind::Mpls, Arrival::Labelled { class }, _)
                if self.marked[usize::from(class)] == Some(class) =>
            {
                self.mark_packet(frame).ok_or(DropReason::NotEcnCapable)
            }
            (PortKind::Mpls, Arrival::Plain, Some([unmarked, marked]))
                if self.is_labelled(frame) =>
            {
                let depth = StackEntry::all(&frame[self.start..])
                    .position(StackEntry::is_bottom)
                    .map_or(0, |bottom| bottom + 1);
                let (stack, packet) = frame[self.start..].split_at_mut(ENTRY_LEN * depth);
                let class = if Version::of(packet)
                    .is_some_and(|version| version.ecn(packet) == Ecn::Congested)
                {
                    marked
                } else {
                    unmarked
                };
                for entry in stack.as_chunks_mut().0 {
                    *entry =
                        StackEntry(u32::from_be_bytes(*entry)).with_class(class).0.to_be_bytes();
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

impl Medium for Format {
    /// On an ATM port it holds one cell.
    type Frame = Mbuf;

    fn unit(&self, frame: &Mbuf) -> Unit {
        let (bytes, cost) = (&frame.data()[self.start..], frame.frame_len() as u32);
        match (self.kind, bytes.first_chunk()) {
            (PortKind::Atm { .. }, Some(cell)) => cell_unit(Header::of(cell)),
            (PortKind::FrameRelay(_), _) => {
                Unit { cost, is_eligible: bytes[1] & q922::DE != 0, part: Part::Whole }
            }
            _ => Unit { cost, ..Unit::default() },
        }
    }

    fn tag(&self, frame: &mut Mbuf) {
        match self.kind {
            PortKind::Atm { .. } => self.change_cell(frame, Header::tagged),
            PortKind::FrameRelay(_) => frame.data_mut()[self.start + 1] |= q922::DE,
            PortKind::Mpls => {}
        }
    }

    fn mark(&self, frame: &mut Mbuf) {
        match self.kind {
            PortKind::Atm { .. } => self.change_cell(frame, Header::marked),
            PortKind::FrameRelay(_) => frame.data_mut()[self.start + 1] |= q922::FECN,
            PortKind::Mpls => _ = self.mark_packet(frame.data_mut()),
        }
    }
}

//! Ethernet headers, and the frames that carry them.

use std::ops::Range;

use dpdk::Mbuf;
use pseudowire::{Fault, Pseudowire};

use crate::{DropReason, PortSettings};

pub(crate) const HEADER: usize = 14;
pub(crate) const TAGGED_HEADER: usize = 18;
/// Shorter frames are padded, because some drivers drop them.
pub(crate) const MIN_FRAME: usize = 60;

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const ARP: u16 = 0x0806;
pub(crate) const VLAN: u16 = 0x8100;
pub(crate) const IPV6: u16 = 0x86dd;
pub(crate) const GSMP: u16 = 0x880c;
pub(crate) const MPLS: u16 = 0x8847;
pub(crate) const MPLS_UPSTREAM: u16 = 0x8848;

/// A frame whose ends can move. Header logic is written against this, and tested without DPDK.
pub(crate) trait Frame {
    fn bytes(&self) -> &[u8];

    /// See [`Mbuf::reframe`].
    fn reframe(&mut self, shift: isize, len: usize) -> Option<&mut [u8]>;
}

impl Frame for Mbuf {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.data()
    }

    #[inline(always)]
    fn reframe(&mut self, shift: isize, len: usize) -> Option<&mut [u8]> {
        Mbuf::reframe(self, shift, len)
    }
}

#[inline(always)]
pub(crate) fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// The header of a frame that has arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Received {
    /// Zero if it has no tag, or one that only gives a priority.
    pub vlan: u16,
    pub ether_type: u16,
    /// Where the payload starts.
    pub payload: usize,
    /// Whether it has come from the port's own output.
    pub is_looped: bool,
}

impl Received {
    #[inline]
    pub fn parse(frame: &[u8]) -> Result<Self, DropReason> {
        let field = |at: usize| u16_at(frame, at).ok_or(DropReason::Runt);
        Ok(match field(12)? {
            VLAN => Self {
                vlan: field(14)? & 0xfff,
                ether_type: field(16)?,
                payload: TAGGED_HEADER,
                is_looped: false,
            },
            ether_type => Self { vlan: 0, ether_type, payload: HEADER, is_looped: false },
        })
    }

    /// What the frame carries in the pseudowire.
    #[inline(always)]
    pub fn pseudowire_payload(self, frame: &[u8], wire: Pseudowire) -> Result<&[u8], DropReason> {
        let rx_label = if self.is_looped { wire.tx_label } else { wire.rx_label };
        match (self.ether_type, Pseudowire { rx_label, ..wire }.payload(&frame[self.payload..])) {
            (MPLS, Ok(payload)) => Ok(payload),
            (MPLS, Err(Fault::Truncated)) => Err(DropReason::Runt),
            (MPLS, Err(Fault::WrongLabel)) => Err(DropReason::WrongPseudowire),
            _ => Err(DropReason::Unlabelled),
        }
    }
}

/// Clears a padded frame from `end` on.
#[inline(always)]
pub(crate) fn zero_padding(frame: &mut [u8], end: usize) {
    // Most padding is zero already, and looking is cheaper than a call.
    let is_clean = |tail: &[u8; 16]| {
        u128::from_be_bytes(*tail).trailing_zeros() as usize >= 8 * (MIN_FRAME - end)
    };
    if end < MIN_FRAME && !frame.last_chunk().is_some_and(is_clean) {
        frame[end..].fill(0);
    }
}

/// How frames leave a port.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Framing {
    /// The destination, then the source.
    pub addresses: [u8; 12],
    pub vlan: Option<u16>,
    pub mtu: usize,
}

impl Framing {
    pub fn new(destination: [u8; 6], source: [u8; 6], settings: &PortSettings) -> Self {
        let mut addresses = [0; 12];
        addresses.copy_from_slice([destination, source].as_flattened());
        Self { addresses, vlan: settings.vlan, mtu: settings.mtu }
    }

    #[inline(always)]
    pub fn header_len(&self) -> usize {
        if self.vlan.is_some() { TAGGED_HEADER } else { HEADER }
    }

    /// An untagged header and two spare bytes, to be written at once.
    #[inline(always)]
    pub fn front(&self, ether_type: u16) -> [u8; 16] {
        let mut front = [0; 16];
        front[..12].copy_from_slice(&self.addresses);
        front[12..14].copy_from_slice(&ether_type.to_be_bytes());
        front
    }

    /// Makes `frame` this port's header, `new` bytes for the caller to fill, its own bytes in `kept`
    /// and any padding. Returns all that is behind the header. On failure nothing has changed.
    #[inline(always)]
    pub fn reframe<'a>(
        &self,
        frame: &'a mut impl Frame,
        kept: Range<usize>,
        ether_type: u16,
        new: usize,
    ) -> Result<&'a mut [u8], DropReason> {
        let (header_len, old, kept) = (self.header_len(), kept.start, kept.len());
        if new + kept > self.mtu {
            return Err(DropReason::TooBig);
        }
        let (shift, len) = (old as isize - (header_len + new) as isize, header_len + new + kept);
        let bytes = frame.reframe(shift, len.max(MIN_FRAME)).ok_or(DropReason::TooBig)?;
        zero_padding(bytes, len);
        bytes[..12].copy_from_slice(&self.addresses);
        if let Some(vlan) = self.vlan {
            bytes[12..14].copy_from_slice(&VLAN.to_be_bytes());
            bytes[14..16].copy_from_slice(&vlan.to_be_bytes());
        }
        bytes[header_len - 2..header_len].copy_from_slice(&ether_type.to_be_bytes());
        Ok(&mut bytes[header_len..])
    }
}

//! Packets between a port and the agent.
//!
//! Each kind has a short ring of its own. When it is full the worker drops the packet, so a flood
//! costs the agent only what it chooses to read, and crowds out no other kind.

use dpdk::{Burst, Device, Mbuf};
use pseudowire::aal5;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::atm::CONTROL_CHANNEL;
use crate::ethernet::{self, Framing, Received};
use crate::notices::Notices;
use crate::{PortId, PortKind, PortSettings};

/// The most control messages of a port that wait for the agent.
pub const CONTROL_QUEUE: usize = 256;
/// The same for each other kind.
pub(crate) const HOST_QUEUE: usize = 64;

/// A kind of packet for the agent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    /// In-band control: Ethernet frames of GSMP's type, or AAL5 frames of the control channel.
    Control,
    /// ARP and neighbour discovery.
    Neighbours,
    /// Other IP packets for the port's addresses.
    Local,
    /// Packets that were dropped, and whose sender could be told.
    Exception,
}

/// Why a packet was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// Its TTL ran out.
    TtlExpired,
    /// An IP packet of at most this length would have fitted.
    TooBig(usize),
}

/// What the worker knows of such a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Exception {
    /// Why it was dropped.
    pub cause: Cause,
    /// The port that it would have left by.
    pub output: PortId,
}

/// A frame without its link's header. On an ATM port it is an AAL5 message, and has only a payload.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Packet {
    /// The source of one that arrives, and the destination of one that leaves.
    pub peer: [u8; 6],
    /// Its EtherType.
    pub ether_type: u16,
    /// What is behind that.
    pub payload: Vec<u8>,
    /// Set on the [`Exception`](Channel::Exception) channel.
    pub exception: Option<Exception>,
}

type Punt = (Mbuf, Option<Exception>);

/// The worker's end, with a ring for each channel that the port has.
pub(crate) struct Punts([Option<Producer<Punt>>; 4]);

impl Punts {
    /// Hands the frame back if the agent has no room for it.
    pub fn push(
        &mut self,
        channel: Channel,
        frame: Mbuf,
        exception: Option<Exception>,
        notices: &mut Notices,
    ) -> Result<(), Mbuf> {
        let Some(ring) = &mut self.0[channel as usize] else { return Err(frame) };
        ring.push((frame, exception)).map_err(|rtrb::PushError::Full((frame, _))| frame)?;
        notices.must_wake = true;
        Ok(())
    }
}

/// The handle's end.
pub(crate) struct Exchange {
    rings: [Option<Consumer<Punt>>; 4],
    pub settings: PortSettings,
}

impl Exchange {
    pub fn new(settings: &PortSettings) -> (Self, Punts) {
        let is_host = !settings.addresses.is_empty();
        let mut sizes = [is_host.then_some(HOST_QUEUE); 4];
        sizes[Channel::Control as usize] = settings.has_control.then_some(CONTROL_QUEUE);
        let mut rings = sizes.map(|size| size.map(RingBuffer::new).unzip());
        let punts = Punts(rings.each_mut().map(|(producer, _)| producer.take()));
        (Self { rings: rings.map(|(_, consumer)| consumer), settings: settings.clone() }, punts)
    }

    pub fn arrivals(&self, channel: Channel) -> usize {
        self.rings[channel as usize].as_ref().map_or(0, Consumer::slots)
    }

    pub fn receive(&mut self, channel: Channel) -> Option<Packet> {
        let (frame, exception) = self.rings[channel as usize].as_mut()?.pop().ok()?;
        let bytes = frame.data();
        if let PortKind::Atm { .. } = self.settings.kind {
            return Some(Packet { payload: bytes.into(), ..Packet::default() });
        }
        let Received { ether_type, payload, .. } = Received::parse(bytes).ok()?;
        Some(Packet {
            peer: *bytes[6..].first_chunk()?,
            ether_type,
            payload: bytes[payload..].into(),
            exception,
        })
    }

    /// The frames that carry the packet. `None` stands for one that found no buffer or is too long.
    pub fn build(&self, packet: &Packet, device: &Device) -> Vec<Option<Mbuf>> {
        let frame = |destination: [u8; 6], ether_type: u16, payload: &[u8]| {
            let mut one = Burst::<1>::default();
            device.pool().allocate(&mut one, 1);
            let mut buffer = one.pop()?;
            buffer.fill(payload)?;
            let framing = Framing::new(destination, device.mac(), &self.settings);
            framing.reframe(&mut buffer, 0..payload.len(), ether_type, 0).ok()?;
            Some(buffer)
        };
        let PortKind::Atm { wire, max_cells } = self.settings.kind else {
            return vec![frame(packet.peer, packet.ether_type, &packet.payload)];
        };
        let (header, peer) =
            (&wire.header()[..wire.header_len()], self.settings.peer_mac.unwrap_or_default());
        let cells = aal5::segment(&packet.payload, CONTROL_CHANNEL);
        cells
            .chunks(max_cells)
            .map(|some| frame(peer, ethernet::MPLS, &[header, some.as_flattened()].concat()))
            .collect()
    }
}

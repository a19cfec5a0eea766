//! From a device to its ports.

use dpdk::{Burst, Mbuf, RxQueue};

use crate::egress::Egress;
use crate::ethernet::Received;
use crate::input::{Ingress, Ingresses};
use crate::peers::Peers;
use crate::tap::Step;
use crate::{BURST, DropReason, PortId, PortKind, PortMode, atm, boxed_array, ip, mpls};

/// What one worker receives of a device, and the ports that share it.
pub(crate) struct Receiver {
    /// A worker that only gets frames by label has none.
    queue: Option<RxQueue>,
    peers: Option<Peers>,
    /// The port of each VLAN. Untagged frames have VLAN 0.
    ports: Box<[Option<PortId>; 4096]>,
    /// The port of the lowest VLAN, which counts the frames that no port takes.
    first: Option<PortId>,
}

impl Receiver {
    pub fn new(queue: Option<RxQueue>, peers: Option<Peers>) -> Self {
        Self { queue, peers, ports: boxed_array(), first: None }
    }

    pub fn set_port(&mut self, vlan: Option<u16>, port: Option<PortId>) {
        self.ports[usize::from(vlan.unwrap_or(0))] = port;
        self.first = self.ports.iter().find_map(|&port| port);
    }

    /// Looks again whether one of the ports returns its frames to the line.
    pub fn follow_modes(&mut self, ports: &Ingresses) {
        let Some(peers) = &mut self.peers else { return };
        let mut own = self.ports.iter().flatten().filter_map(|port| ports[port.index()].as_ref());
        peers.is_funnelled = own
            .any(|port| matches!(port.input.mode, PortMode::ExternalLoop | PortMode::BothwayLoop));
    }

    /// Switches a burst from the device, and one from each of its other workers. Says how many frames
    /// it has handled.
    #[inline]
    pub fn poll(
        &mut self,
        burst: &mut Burst<BURST>,
        ports: &mut Ingresses,
        egress: &mut Egress,
    ) -> usize {
        let Some(first) = self.first else { return 0 };
        let mut count = 0;
        if let Some(queue) =
            self.queue.as_mut().filter(|_| self.peers.as_ref().is_none_or(Peers::have_room))
        {
            count = queue.receive(burst);
        }
        if self.peers.is_some() {
            count += self.share(burst, first, ports, egress);
        } else if count > 0 {
            self.switch(burst, first, ports, egress);
        }
        count
    }

    /// Returns how many frames came from the other workers.
    #[inline(never)]
    fn share(
        &mut self,
        burst: &mut Burst<BURST>,
        first: PortId,
        ports: &mut Ingresses,
        egress: &mut Egress,
    ) -> usize {
        let Some(mut peers) = self.peers.take() else { return 0 };
        peers.deal(burst);
        egress.strays.seat = (!peers.is_funnelled).then_some(peers.seat);
        self.switch(burst, first, ports, egress);
        egress.strays.seat = None;
        peers.send_home(&mut egress.strays.frames);
        let mut count = 0;
        for seat in 0..peers.seat.count {
            peers.take(seat, burst);
            // So that the bursts of many workers do not add up in an output's queue.
            if count > 0 && !burst.is_empty() {
                egress.flush();
            }
            count += burst.len();
            self.switch(burst, first, ports, egress);
        }
        self.peers = Some(peers);
        count
    }

    #[inline(never)]
    fn switch(
        &self,
        burst: &mut Burst<BURST>,
        first: PortId,
        ports: &mut Ingresses,
        egress: &mut Egress,
    ) {
        if burst.is_empty() {
            return;
        } else if egress.recorder.watches(burst.len()) {
            return self.record(burst, first, ports, egress);
        }
        if let Some(port) = ports[first.index()].as_ref().filter(|port| !port.is_plain()) {
            mpls::swap::read_ahead(burst, &port.table);
        }
        let mut frames = burst.drain();
        loop {
            // Each tuned path takes the untagged port's frames for as long as they are its kind.
            if let Some(port) = ports[first.index()]
                .as_deref_mut()
                .filter(|port| self.ports[0].is_some() && port.is_plain())
            {
                let Ingress { table, input, cells } = port;
                match (input.settings.kind, cells) {
                    (PortKind::Mpls, _) => {
                        mpls::swap::swap(&mut frames, table, input, egress);
                        if let Some(tries) = &table.prefixes {
                            ip::push::push(&mut frames, tries, table, input, egress);
                        }
                    }
                    (PortKind::Atm { wire, .. }, Some(cells)) => {
                        atm::swap::swap(&mut frames, wire, table, input, cells, egress)
                    }
                    _ => {}
                }
            }
            let Some(frame) = frames.next() else { break };
            self.dispatch(frame, first, ports, egress);
        }
        egress.buffers.release();
    }

    /// The port that takes or counts a frame, and its header or why it is dropped.
    #[inline(always)]
    fn classify(&self, frame: &Mbuf, first: PortId) -> (PortId, Result<Received, DropReason>) {
        let header = Received::parse(frame.data());
        let port =
            header.and_then(|h| self.ports[usize::from(h.vlan)].ok_or(DropReason::UnknownVlan));
        (port.unwrap_or(first), port.and(header))
    }

    #[inline(never)]
    fn dispatch(&self, frame: Mbuf, first: PortId, ports: &mut Ingresses, egress: &mut Egress) {
        let (port, header) = self.classify(&frame, first);
        if let Some(ingress) = &mut ports[port.index()] {
            ingress.receive(frame, header, egress);
        }
    }

    /// Switches a burst while a tap is open.
    #[cold]
    fn record(
        &self,
        burst: &mut Burst<BURST>,
        first: PortId,
        ports: &mut Ingresses,
        egress: &mut Egress,
    ) {
        for frame in burst.drain() {
            let (port, header) = self.classify(&frame, first);
            if let Some(ingress) = &mut ports[port.index()] {
                ingress.record(Step::Arrived, frame, egress, |ingress, frame, egress| {
                    ingress.receive(frame, header, egress)
                });
            }
        }
        egress.buffers.release();
    }
}

//! From a device to its ports.

use dpdk::{Burst, Mbuf, RxQueue};

use crate::egress::Egress;
use crate::ethernet::Received;
use crate::input::{Ingress, Ingresses};
use crate::tap::Step;
use crate::{BURST, DropReason, PortId, PortKind, atm, boxed_array, ip, mpls};

/// A device's receive queue, and the ports that share it.
pub(crate) struct Receiver {
    queue: RxQueue,
    /// The port of each VLAN. Untagged frames have VLAN 0.
    ports: Box<[Option<PortId>; 4096]>,
    /// The port of the lowest VLAN, which counts the frames that no port takes.
    first: Option<PortId>,
}

impl Receiver {
    pub fn new(queue: RxQueue) -> Self {
        Self { queue, ports: boxed_array(), first: None }
    }

    pub fn set_port(&mut self, vlan: Option<u16>, port: Option<PortId>) {
        self.ports[usize::from(vlan.unwrap_or(0))] = port;
        self.first = self.ports.iter().find_map(|&port| port);
    }

    /// Switches one burst, and says how many frames it had.
    #[inline]
    pub fn poll(
        &mut self,
        burst: &mut Burst<BURST>,
        ports: &mut Ingresses,
        egress: &mut Egress,
    ) -> usize {
        let Some(first) = self.first else { return 0 };
        let count = self.queue.receive(burst);
        if count == 0 {
            return 0;
        }
        if egress.recorder.watches(count) {
            self.record(burst, first, ports, egress);
            return count;
        }
        if let Some(port) = &ports[first.index()] {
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
        count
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

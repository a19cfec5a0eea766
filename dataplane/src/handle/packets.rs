//! Packets and notices between the workers and the agent.

use dpdk::Mbuf;

use super::{Dataplane, Shard};
use crate::command::Command;
use crate::{Channel, InvalidLabels, Packet, PortId};

impl Dataplane {
    /// The next report of frames with invalid labels.
    pub fn take_notice(&mut self) -> Option<InvalidLabels> {
        self.links.iter_mut().find_map(|link| link.notices.pop().ok())
    }

    /// Whether packets of a port are waiting. Their arrival rings the doorbell.
    pub fn has_packets(&self, port: PortId, channel: Channel) -> bool {
        let mut shards = self.ports[port.index()].iter().flat_map(|notes| &notes.shards);
        shards.any(|shard| shard.exchange.arrivals(channel) > 0)
    }

    /// The next of them, from the worker that has the most.
    pub fn receive_packet(&mut self, port: PortId, channel: Channel) -> Option<Packet> {
        let shards = self.ports[port.index()].as_mut()?.shards.iter_mut();
        let Shard { exchange, .. } = shards.max_by_key(|shard| shard.exchange.arrivals(channel))?;
        exchange.receive(channel)
    }

    /// Sends a packet ahead of the port's switched frames, and says how many frames it takes.
    pub fn send_packet(&mut self, port: PortId, packet: &Packet) -> usize {
        self.pass_packet(port, packet, |frame| Command::Send { port, frame })
    }

    /// Switches a packet as if it had arrived on the port.
    pub fn inject_packet(&mut self, port: PortId, packet: &Packet) {
        self.pass_packet(port, packet, |frame| Command::Inject { port, frame });
    }

    fn pass_packet(
        &mut self,
        port: PortId,
        packet: &Packet,
        command: impl Fn(Option<Mbuf>) -> Command,
    ) -> usize {
        let Some(notes) = &self.ports[port.index()] else { return 0 };
        let frames = self.devices[notes.device]
            .as_ref()
            .map_or_else(Vec::new, |it| notes.owner().exchange.build(packet, &it.device));
        let count = frames.len();
        frames.into_iter().for_each(|frame| self.send_to_owner(port, command(frame)));
        count
    }
}

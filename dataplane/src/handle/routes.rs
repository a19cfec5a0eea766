//! Changing what the workers do with frames. A port's routes go to each of its workers, and its rooms
//! and flows to its owner.

use traffic::{FLOW_PAGE, Flow, RoomSettings};

use super::{Dataplane, Shard};
use crate::command::Command;
use crate::table::Table;
use crate::{Branch, Key, PortId, PortState, Route};

impl Dataplane {
    /// Tells the workers a port's state.
    pub fn set_state(&mut self, port: PortId, state: PortState) {
        self.send_to_all(|| Command::State { port, state });
    }

    /// Whether the limits on the port's table allow a new connection with this key.
    #[inline]
    pub fn has_room(&self, port: PortId, key: Key) -> bool {
        self.ports[port.index()].as_ref().is_some_and(|notes| notes.owner().ledger.has_room(key))
    }

    /// Sets the route of what enters `port` with this key. Its branches must be to ports of the
    /// same kind.
    #[inline]
    pub fn set_route(&mut self, port: PortId, key: Key, mut route: Route) {
        route.make_room();
        let Some(notes) = &mut self.ports[port.index()] else { return };
        let routes = std::iter::repeat_n(route, notes.shards.len());
        for (Shard { worker, ledger, .. }, route) in notes.shards.iter_mut().zip(routes) {
            ledger.set_route(port, key, route, |command| {
                self.issued.0 += 1;
                self.links[*worker].send(self.issued, command);
            });
        }
    }

    /// Gives a tree one more branch, so that it has `count`, at far less cost than a new route. Says
    /// whether it could.
    pub fn graft(&mut self, port: PortId, key: Key, branch: Branch, count: usize) -> bool {
        // A tree whose branches are a power of two has no vacant place.
        let notes = self.ports[port.index()]
            .as_ref()
            .filter(|_| count > 1 && !(count - 1).is_power_of_two());
        let Some(Key::Index(index)) = notes.and_then(|notes| notes.owner().ledger.resolve(key))
        else {
            return false;
        };
        self.send_to_shards(port, |_| Command::Graft { port, index, branch: branch.into() });
        true
    }

    /// Removes all routes of a port, and frees its table.
    pub fn clear_routes(&mut self, port: PortId) {
        self.send_to_shards(port, |shard| {
            shard.ledger.clear();
            Command::Table { port, table: Table::new(shard.exchange.settings.kind) }
        });
    }

    /// Makes, changes or removes a room of the port's traffic manager.
    pub fn set_room(&mut self, port: PortId, number: u16, settings: Option<RoomSettings>) {
        self.send_to_owner(port, Command::Room { port, number, settings });
    }

    /// Replaces one of its flows. A number is first used only after all lower ones.
    pub fn set_flow(&mut self, port: PortId, number: u32, flow: Flow, keeps_counters: bool) {
        let Some(notes) = &mut self.ports[port.index()] else { return };
        let page = (number as usize / FLOW_PAGE == notes.flow_pages).then(Flow::page);
        let is_first = notes.flow_pages == 0;
        notes.flow_pages += usize::from(page.is_some());
        if is_first {
            self.send_to_all(|| Command::Scheduled { port });
        }
        self.send_to_owner(
            port,
            Command::Flow { port, number, change: Box::new((flow, page)), keeps_counters },
        );
    }
}

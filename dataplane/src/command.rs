//! What the handle asks of a worker.
//!
//! A command carries all the memory that it needs, and comes back with the memory that it
//! displaced: most are an exchange of what the command holds with what the worker holds.

use dpdk::{Mbuf, TxQueue};
use traffic::{Flow, FlowCounters, FlowPage, RoomSettings};

use crate::input::Ingress;
use crate::output::Output;
use crate::receiver::Receiver;
use crate::table::stacked::{Node, StackedTable};
use crate::table::{Paging, Table, trie};
use crate::tap::Tap;
use crate::{
    Branch, ConnectionCounters, Count, Key, PortCounters, PortId, PortState, Reading, Route,
};

pub(crate) enum Command {
    /// Sets the route of an index.
    Route {
        port: PortId,
        index: u32,
        route: Route,
        paging: Paging,
    },
    /// See [`Route::graft`].
    Graft {
        port: PortId,
        index: u32,
        branch: Box<Branch>,
    },
    /// Adds a prefix to a trie, or removes one.
    Prefix {
        port: PortId,
        change: Box<trie::Change>,
    },
    /// Sets the route of a stack, with a table for stacks if the port lacks one.
    StackedRoute {
        port: PortId,
        node: Option<Box<Node>>,
        table: Option<Box<StackedTable>>,
    },
    /// Replaces a port's table.
    Table {
        port: PortId,
        table: Table,
    },
    /// Adds a device, or with `None` removes it.
    Device {
        index: usize,
        receiver: Option<Box<Receiver>>,
        sender: Option<TxQueue>,
    },
    /// Adds a port, or with `None` removes it. Only the device's workers get an input.
    Port {
        port: PortId,
        input: Option<Box<Ingress>>,
        output: Option<Box<Output>>,
    },
    State {
        port: PortId,
        state: PortState,
    },
    /// Tells that a port has flows from now on.
    Scheduled {
        port: PortId,
    },
    /// Makes, changes or removes a room of a port's traffic manager.
    Room {
        port: PortId,
        number: u16,
        settings: Option<RoomSettings>,
    },
    /// The same for a flow, with its page if the port lacks that.
    Flow {
        port: PortId,
        number: u32,
        change: Box<(Flow, Option<FlowPage>)>,
        keeps_counters: bool,
    },
    /// Sends a frame of the agent's. `None` stands for one that found no buffer.
    Send {
        port: PortId,
        frame: Option<Mbuf>,
    },
    /// Switches a frame of the agent's as if it had arrived on the port.
    Inject {
        port: PortId,
        frame: Option<Mbuf>,
    },
    ReadPort {
        port: PortId,
        counters: Box<PortCounters>,
        into: Reading<PortCounters>,
    },
    /// Adds a flow's discards to a connection's counters, or if `is_class` makes them of the flow's.
    ReadFlow {
        port: PortId,
        number: u32,
        is_class: bool,
        counters: FlowCounters,
        into: Reading<ConnectionCounters>,
    },
    ReadConnection {
        port: PortId,
        query: Box<(Key, ConnectionCounters)>,
        into: Reading<ConnectionCounters>,
    },
    /// Reads what has arrived on many connections.
    ReadArrivals {
        port: PortId,
        keys: Box<[Option<Key>]>,
        counts: Box<[Count]>,
        into: Reading<Box<[Count]>>,
    },
    /// Opens a tap, or with `None` closes it.
    Tap {
        id: u64,
        tap: Option<Box<Tap>>,
    },
}

impl Command {
    /// Its share of the limit on what is under way: one, and more for a large tree or reading.
    pub fn weight(&self) -> usize {
        let route = match self {
            Self::Route { route, .. } => route,
            Self::StackedRoute { node: Some(node), .. } => &node.entry.route,
            Self::ReadArrivals { keys, .. } => return 1 + keys.len() / 4,
            _ => &Route::None,
        };
        1 + if let Route::Tree(branches) = route.bare() { branches.len() / 32 } else { 0 }
    }

    /// Delivers what a returned command has read, and frees what it holds.
    pub fn finish(self) {
        match self {
            Self::ReadPort { counters, into, .. } => into.finish(|sum| *sum += &*counters),
            Self::ReadConnection { query, into, .. } => into.finish(|sum| sum.include(query.1, 0)),
            Self::ReadFlow { is_class, counters, into, .. } => into.finish(|sum| {
                let (mut part, arrived) = (ConnectionCounters::default(), counters.arrived);
                if is_class {
                    (part.input.frames, part.output.frames) = (arrived, arrived);
                }
                sum.include(part, counters.discards);
            }),
            Self::ReadArrivals { mut counts, into, .. } => into.finish(|sums| {
                counts.iter_mut().zip(&*sums).for_each(|(count, &sum)| *count += sum);
                *sums = counts;
            }),
            _ => {}
        }
    }
}

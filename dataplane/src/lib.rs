//! The workers that switch frames, and the handle that programs them.
//!
//! A worker owns the tables of the ports that it polls, so the packet path has no lock and no
//! allocation. The thread that holds the [`Dataplane`] allocates what a change needs and sends it
//! as a command. The worker swaps it in between two bursts and sends the command back, holding
//! what it replaced: that is the acknowledgement, and the memory to free.

mod atm;
mod buffers;
mod command;
mod counters;
mod doorbell;
mod egress;
mod ethernet;
mod exchange;
mod frame_relay;
mod handle;
mod idle;
mod input;
mod ip;
mod link;
mod load;
mod mpls;
mod notices;
mod output;
mod peers;
mod port;
mod receiver;
mod route;
mod table;
pub mod tap;
mod worker;

pub use atm::CellLabel;
pub use counters::{ConnectionCounters, Count, DropReason, PortCounters, Reading};
pub use exchange::{CONTROL_QUEUE, Cause, Channel, Exception, Packet};
pub use handle::{Dataplane, DeviceId, Spread, Ticket, buffers_needed};
pub use idle::Idle;
pub use link::RING as COMMAND_RING;
pub use load::Load;
pub use notices::InvalidLabels;
pub use port::{
    MAX_CELLS, MAX_PORTS, PortId, PortKind, PortMode, PortSettings, PortState, TtlMode,
};
pub use route::{Branch, Controls, Lane, Route, Stack};
pub use table::Key;
pub use table::stacked::MAX_STACKED;

/// The most frames that a worker takes from a device at once.
const BURST: usize = 64;

/// An array on the heap, built without passing through the stack.
fn boxed_array<T: Default, const N: usize>() -> Box<[T; N]> {
    let slice: Box<[T]> = std::iter::repeat_with(T::default).take(N).collect();
    slice.try_into().unwrap_or_else(|_| unreachable!("it has N elements"))
}

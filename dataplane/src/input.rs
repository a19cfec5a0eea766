//! The receiving side of one port. Each of its workers has one.

use dpdk::{Device, Mbuf, Mempool};

use crate::atm::{self, Cells};
use crate::counters::Drops;
use crate::egress::Egress;
use crate::ethernet::{self, Received};
use crate::exchange::{Channel, Exception, Punts};
use crate::notices::{Notices, Throttle};
use crate::table::Table;
use crate::tap::Step;
use crate::{
    Count, DropReason, MAX_PORTS, PortCounters, PortId, PortKind, PortMode, PortSettings,
    frame_relay, ip, mpls,
};

/// The table is apart from the rest, so that its entries can be held while the rest changes.
pub(crate) struct Ingress {
    pub table: Table,
    pub input: Input,
    /// What an ATM port keeps between cells.
    pub cells: Option<Box<Cells>>,
}

pub(crate) type Ingresses = [Option<Box<Ingress>>; MAX_PORTS];

pub(crate) struct Input {
    pub count: Count,
    pub copies: u64,
    pub consumed: u64,
    malformed: u64,
    pub drops: Drops,
    throttle: Throttle,
    /// Whether the port is among those that [`Notices`] ticks.
    pub is_ticking: bool,
    pub port: PortId,
    pub mode: PortMode,
    /// Whether other workers switch frames of the port too.
    pub is_spread: bool,
    pub settings: PortSettings,
    pub punts: Punts,
    /// The device's index, and what matters of it.
    pub device: usize,
    pub pool: Mempool,
    pub max_frame: usize,
    mac: [u8; 6],
}

impl Ingress {
    pub fn new(
        port: PortId,
        index: usize,
        device: &Device,
        settings: &PortSettings,
        punts: Punts,
    ) -> Self {
        let input = Input {
            count: Count::default(),
            copies: 0,
            consumed: 0,
            malformed: 0,
            drops: Drops::default(),
            throttle: Throttle::default(),
            is_ticking: false,
            port,
            mode: PortMode::default(),
            is_spread: false,
            settings: settings.clone(),
            punts,
            device: index,
            pool: device.pool(),
            max_frame: device.max_frame(),
            mac: device.mac(),
        };
        let cells = matches!(settings.kind, PortKind::Atm { .. }).then(Box::default);
        Self { table: Table::new(settings.kind), input, cells }
    }

    /// Whether a tuned path may take its frames.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.input.settings.promiscuous && self.input.mode == PortMode::Available
    }

    /// Takes a frame from the line.
    #[inline]
    pub fn receive(
        &mut self,
        frame: Mbuf,
        header: Result<Received, DropReason>,
        egress: &mut Egress,
    ) {
        let input = &mut self.input;
        let is_whole = frame.frame_len() <= frame.data().len().min(input.max_frame);
        let reason = match (header, input.mode) {
            (Err(reason), _) => reason,
            (_, PortMode::Unavailable | PortMode::InternalLoop) => DropReason::OutOfService,
            _ if !is_whole => DropReason::Oversize,
            (_, PortMode::ExternalLoop | PortMode::BothwayLoop) => {
                input.count += input.settings.units().of(frame.frame_len());
                return egress.send_express(input.port, frame);
            }
            (Ok(header), _) if input.settings.promiscuous || input.is_addressee(&frame) => {
                return self.switch(frame, header, egress);
            }
            _ => DropReason::OtherHost,
        };
        input.refuse(frame, reason, egress);
    }

    /// Takes a frame from the port's own output, or from the agent.
    pub fn receive_looped(&mut self, frame: Mbuf, egress: &mut Egress) {
        let receive =
            |this: &mut Self, frame: Mbuf, egress: &mut Egress| match Received::parse(frame.data())
            {
                Ok(header) => this.switch(frame, Received { is_looped: true, ..header }, egress),
                Err(reason) => this.input.refuse(frame, reason, egress),
            };
        if egress.recorder.watches(1) {
            self.record(Step::Looped, frame, egress, receive);
        } else {
            receive(self, frame, egress);
        }
    }

    /// Records the journey of a frame through `receive`. What happens to it at this end is read off
    /// the counters, so that no drop needs a second line of code.
    #[cold]
    pub fn record(
        &mut self,
        first: Step,
        frame: Mbuf,
        egress: &mut Egress,
        receive: impl FnOnce(&mut Self, Mbuf, &mut Egress),
    ) {
        let Input { port, drops, consumed, .. } = self.input;
        let held = self.held_cells();
        egress.recorder.begin(first, port, self.input.settings.kind, frame.data());
        receive(self, frame, egress);
        let drops = self.input.drops.since(&drops).map(|(reason, n)| Step::Dropped(reason, n));
        let others = [
            (self.input.consumed > consumed).then_some(Step::Consumed),
            (self.held_cells() > held).then_some(Step::Held),
        ];
        drops.chain(others.into_iter().flatten()).for_each(|step| egress.recorder.note(step, port));
        egress.recorder.end();
    }

    fn held_cells(&self) -> u64 {
        self.cells.as_ref().map_or(0, |cells| cells.waiting())
    }

    #[inline(always)]
    fn switch(&mut self, frame: Mbuf, header: Received, egress: &mut Egress) {
        let Self { table, input, cells } = self;
        if let Some(cells) = cells {
            return atm::switch(frame, header, table, input, cells, egress);
        }
        input.count.record(frame.frame_len());
        match (input.settings.kind, header.ether_type) {
            (PortKind::FrameRelay(wire), _) => {
                frame_relay::switch(frame, header, wire, table, input, egress)
            }
            (_, ethernet::MPLS) => mpls::switch(frame, header.payload, table, input, egress),
            (_, ethernet::IPV4 | ethernet::IPV6) => {
                ip::switch(frame, header.payload, None, table, input, egress)
            }
            (_, ethernet::MPLS_UPSTREAM) => {
                input.drop_frame(frame, DropReason::UpstreamLabel, egress)
            }
            (_, ethernet::GSMP) if input.settings.has_control => {
                input.consume(frame, Channel::Control, egress)
            }
            (_, ethernet::ARP) if !input.settings.addresses.is_empty() => {
                input.consume(frame, Channel::Neighbours, egress)
            }
            _ => input.drop_frame(frame, DropReason::Unlabelled, egress),
        }
    }

    /// Lets a period pass, and says whether the next one matters too.
    pub fn tick(&mut self, notices: &mut Notices) -> bool {
        let is_noisy = notices.renew(&mut self.input.throttle);
        self.cells.as_mut().is_some_and(|cells| cells.tick(&mut self.input)) || is_noisy
    }

    pub fn read(&self, counters: &mut PortCounters) {
        let input = &self.input;
        counters.input = input.count;
        (counters.copies, counters.consumed, counters.malformed) =
            (input.copies, input.consumed, input.malformed);
        counters.queued += self.held_cells();
        counters.drops += input.drops;
    }
}

impl Input {
    fn is_addressee(&self, frame: &Mbuf) -> bool {
        frame.data().starts_with(&self.mac)
            || frame.data().first().is_some_and(|byte| byte & 1 != 0)
    }

    /// Whether these 4 or 16 bytes are one of the port's IP addresses.
    #[inline(always)]
    pub fn has_address(&self, bytes: &[u8]) -> bool {
        self.settings.addresses.iter().any(|own| ip::header::is_same(own, bytes))
    }

    /// Gives the agent a frame that is for the switch itself.
    pub fn consume(&mut self, frame: Mbuf, channel: Channel, egress: &mut Egress) {
        if !self.is_addressee(&frame) {
            return self.drop_frame(frame, DropReason::OtherHost, egress);
        }
        match self.punts.push(channel, frame, None, &mut egress.notices) {
            Ok(()) => self.consumed += 1,
            Err(frame) => self.drop_frame(frame, DropReason::ControlQueueFull, egress),
        }
    }

    /// Shows the agent a frame that has been counted as dropped, if it has room to look.
    pub fn escalate(&mut self, frame: Mbuf, exception: Exception, egress: &mut Egress) {
        if let Err(frame) =
            self.punts.push(Channel::Exception, frame, Some(exception), &mut egress.notices)
        {
            egress.buffers.discard(frame);
        }
    }

    /// Has [`Ingress::tick`] called until it says that it need not be.
    #[inline]
    pub fn start_ticking(&mut self, notices: &mut Notices) {
        if !std::mem::replace(&mut self.is_ticking, true) {
            notices.start_ticking(self.port);
        }
    }

    /// Counts a frame or cell whose label no connection has, and lets the agent know.
    pub fn count_invalid(&mut self, label: u32, reason: DropReason, notices: &mut Notices) {
        self.drops.record(reason, 1);
        notices.invalid_label(self.port, label, &mut self.throttle);
        self.start_ticking(notices);
    }

    /// Drops a frame that has been counted as input.
    pub fn drop_frame(&mut self, frame: Mbuf, reason: DropReason, egress: &mut Egress) {
        self.drops.record(reason, 1);
        egress.buffers.discard(frame);
    }

    /// Counts a frame as input, and drops it unopened.
    pub fn refuse(&mut self, frame: Mbuf, reason: DropReason, egress: &mut Egress) {
        self.count.record(frame.frame_len());
        self.malformed += 1;
        self.drop_frame(frame, reason, egress);
    }
}

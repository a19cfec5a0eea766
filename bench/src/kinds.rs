//! Each kind of label against the MPLS swap, on the replay rig.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use anyhow::Result;
use clap::Args;
use gsmp::{AtmLabel, Dlci, Endpoint, Label, PortNumber};
use ipnet::{IpNet, Ipv4Net};
use pseudowire::cell::{Header, PAYLOAD};
use pseudowire::q922::Address;

use crate::frames::{self, endpoint};
use crate::rig::{Comparison, Gsmpd, Machine, Rig, Rounds, Turns, gsmpd};

const PREFIXES: usize = 1_000_000;
const WIRE: &str = "pseudowire = { rx-label = 100, tx-label = 200 }";

#[derive(Args)]
pub struct Kinds {
    /// How many connections carry traffic
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=200_000))]
    connections: u32,
    #[command(flatten)]
    rounds: Rounds,
}

impl Kinds {
    pub async fn run(self) -> Result<()> {
        let (machine, count) = (Machine::find()?, self.connections);
        let mut comparison =
            Comparison::new(format!("Frames or cells a second on {count} connections"), false);
        for _ in 0..self.rounds.count() {
            let mut turns = Turns::default();
            turns
                .add("MPLS swap", gsmpd::forwarding(&Rig::for_swaps(machine, count)?).await?)
                .await?;
            turns.add("ATM, 1 cell a frame", atm(machine, count, 1).await?).await?;
            turns.add("ATM, 28 cells a frame", atm(machine, count, 28).await?).await?;
            turns.add("Frame Relay", frame_relay(machine, count).await?).await?;
            turns.add("1,000,000 IPv4 prefixes", prefixes(machine, count).await?).await?;
            turns.measure(self.rounds.duration(), &mut comparison).await?;
        }
        self.rounds.report(machine, &[comparison], None);
        Ok(())
    }
}

fn ends(input: impl Into<Label>, output: impl Into<Label>) -> (Endpoint, Endpoint) {
    (Endpoint::new(PortNumber(1), input), Endpoint::new(PortNumber(2), output))
}

/// Each cell of a frame is for another channel. The channels are spread over ten VPIs.
async fn atm(machine: Machine, count: u32, cells: usize) -> Result<Gsmpd> {
    let channel = |n: u32| ((n % 10) << 16) + 32 + n / 10;
    let mut random = fastrand::Rng::with_seed(2);
    let frame = |n: u32| {
        let channels =
            [n].into_iter().chain(std::iter::repeat_with(|| random.u32(..count))).take(cells);
        let cell =
            |n: u32| [&Header::new(channel(n), false).0.to_be_bytes()[..], &[0; PAYLOAD]].concat();
        frames::in_pseudowire(100, &channels.flat_map(cell).collect::<Vec<u8>>())
    };
    let rig = Rig::new(machine, (0..count).map(frame).collect())?;
    let branches = (0..count).map(|n| {
        ends(
            AtmLabel::from_bits(channel(n)),
            AtmLabel::from_bits(channel(count - 1 - n) + (10 << 16)),
        )
    });
    Gsmpd::start(&rig, &format!("type = \"atm\"\n{WIRE}\nmax-cells = {cells}"), branches).await
}

/// With DLCIs of 23 bits, since 10 are too few.
async fn frame_relay(machine: Machine, count: u32) -> Result<Gsmpd> {
    let dlci = |n: u32| Dlci::wide(16 + n).expect("it fits");
    let frame = |n: u32| {
        let address = Address::parse(&[0, 1])
            .expect("it is valid")
            .on(pseudowire::q922::WIDE | dlci(n).get());
        frames::in_pseudowire(100, &[&address.bytes()[..], &[0; 60]].concat())
    };
    let rig = Rig::new(machine, (0..count).map(frame).collect())?;
    Gsmpd::start(
        &rig,
        &format!("type = \"frame-relay\"\n{WIRE}"),
        (0..count).map(|n| ends(dlci(n), dlci(count + n))),
    )
    .await
}

/// Random prefixes, most of 24 bits as on the Internet, of which `count` get a packet.
async fn prefixes(machine: Machine, count: u32) -> Result<Gsmpd> {
    const LENGTHS: [u8; 20] =
        [18, 19, 20, 21, 22, 22, 23, 23, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 28];
    let (mut random, mut table) = (fastrand::Rng::with_seed(3), BTreeSet::new());
    while table.len() < PREFIXES {
        // From 1.0.0.0 to 126.255.255.255, which has no address that stays on its link.
        let address = Ipv4Addr::from_bits(random.u32(1 << 24..127 << 24));
        table.insert(Ipv4Net::new(address, LENGTHS[random.usize(..LENGTHS.len())])?.trunc());
    }
    let mut table = Vec::from_iter(table);
    random.shuffle(&mut table);
    let rig = Rig::new(
        machine,
        table[..count as usize].iter().map(|prefix| frames::unlabelled(prefix.addr())).collect(),
    )?;
    let branches = (16..).zip(table).map(|(label, prefix)| {
        (Endpoint::new(PortNumber(1), IpNet::V4(prefix)), endpoint(2, label))
    });
    Gsmpd::start(&rig, "", branches).await
}

//! Traffic for every connection of a running switch, checked against the switch's counters.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use dpdk::Devargs;
use foldhash::HashMap;
use gsmp::{Endpoint, Label, MplsLabel, PortNumber, Request, Response, Statistics};
use gsmp_client::Client;

use crate::frames;
use crate::wire::{BURST, Wire, wait_for_lines};

const TTL: u8 = 64;
/// The most frames on their way at once. The rate is thus one at which the switch loses none.
const WINDOW: u64 = 1024;
/// After this long without a frame, those on their way are taken to be lost.
const PATIENCE: Duration = Duration::from_secs(2);
/// The rounds between two looks at the clock and at the controller's task.
const ROUNDS: usize = 2048;

#[derive(Args)]
pub struct Generate {
    /// The switch's address
    #[arg(long, default_value = "127.0.0.1:6068")]
    switch: String,
    /// A port of the switch, and the DPDK device that is wired to it. Repeat it for each port
    #[arg(long = "port", value_name = "NUMBER=DEVICE", required = true, value_parser = crate::wire::wiring)]
    ports: Vec<(PortNumber, Devargs)>,
    /// How long to send
    #[arg(long, default_value_t = 5)]
    seconds: u64,
}

/// A connection, and what has been sent on it.
struct Flow {
    input: Endpoint,
    frame: Vec<u8>,
    /// Each as the index of its port and of the frame that is expected there.
    branches: Vec<(usize, usize)>,
    sent: u64,
}

/// A port of the switch, as seen from outside.
struct Side {
    number: PortNumber,
    wire: Wire,
    flows: Vec<Flow>,
    next_flow: usize,
    /// The frames that may leave the port, each from its EtherType on, by their first bytes.
    expected: HashMap<[u8; 6], Vec<(Vec<u8>, usize)>>,
    /// How often each of them has.
    received: Vec<u64>,
    wrong: u64,
}

impl Side {
    fn expect(&mut self, tail: Vec<u8>) -> usize {
        let similar = self.expected.entry(std::array::from_fn(|at| tail[at])).or_default();
        if let Some(&(_, index)) = similar.iter().find(|(other, _)| *other == tail) {
            return index;
        }
        similar.push((tail, self.received.len()));
        self.received.push(0);
        self.received.len() - 1
    }

    /// Returns how many frames should come out for those that it sent.
    fn send(&mut self, allowance: u64) -> u64 {
        let (flows, first, mut due) = (&self.flows, self.next_flow, 0);
        let upcoming = || flows.iter().skip(first).chain(flows.iter().cycle()).take(BURST);
        let fitting = upcoming().take_while(|flow| {
            let fits = due < allowance;
            due += flow.branches.len() as u64;
            fits
        });
        let mut frames = upcoming().map(|flow| &flow.frame[..]);
        let taken = self.wire.send(fitting.count(), || frames.next().unwrap_or_default());
        drop(frames);
        let count = |_| {
            let flow = &mut self.flows[self.next_flow];
            flow.sent += 1;
            let branches = flow.branches.len() as u64;
            self.next_flow =
                if self.next_flow + 1 == self.flows.len() { 0 } else { self.next_flow + 1 };
            branches
        };
        (0..taken).map(count).sum()
    }

    fn receive(&mut self) -> u64 {
        let check = |frame: &[u8]| {
            let tail = frame.get(12..).unwrap_or_default();
            let similar = tail.first_chunk().and_then(|start| self.expected.get(start));
            match similar.and_then(|similar| similar.iter().find(|(other, _)| other == tail)) {
                Some(&(_, index)) => self.received[index] += 1,
                None => self.wrong += 1,
            }
        };
        self.wire.receive(check) as u64
    }

    fn sent(&self) -> u64 {
        self.flows.iter().map(|flow| flow.sent).sum()
    }

    fn delivered(&self) -> u64 {
        self.received.iter().sum::<u64>() + self.wrong
    }
}

fn values(label: &Label) -> Result<Vec<u32>> {
    let labels = label.mpls().with_context(|| format!("{label} is not an MPLS label"))?;
    Ok(labels.iter().filter(|&&label| label != MplsLabel::POP).map(|label| label.get()).collect())
}

impl Generate {
    pub async fn run(self) -> Result<()> {
        let client = Client::connect(&self.switch).await.with_context(|| self.switch.clone())?;
        let (numbers, devices): (Vec<PortNumber>, Vec<Devargs>) = self.ports.into_iter().unzip();
        // By default, the switch's worker has the last CPU.
        let wires =
            Wire::open_all(&devices, 1500, dpdk::allowed_cpus().pop().into_iter().collect())?;
        wait_for_lines(&client).await?;
        let mut sides = plan(&client, numbers, wires).await?;
        let before = read_counters(&client, &sides).await?;
        blast(&mut sides, Duration::from_secs(self.seconds)).await;
        check(&sides, &before, &read_counters(&client, &sides).await?)
    }
}

/// Asks the switch what it will do with each label.
async fn plan(client: &Client, numbers: Vec<PortNumber>, wires: Vec<Wire>) -> Result<Vec<Side>> {
    let side = |(&number, wire): (&PortNumber, Wire)| Side {
        number,
        wire,
        flows: Vec::new(),
        next_flow: 0,
        expected: HashMap::default(),
        received: Vec::new(),
        wrong: 0,
    };
    let mut sides: Vec<Side> = numbers.iter().zip(wires).map(side).collect();
    for (at, &port) in numbers.iter().enumerate() {
        for record in client.connections(port).await? {
            let labels = values(&record.label)?;
            let frame = frames::labelled(&labels, TTL);
            let mut branches = Vec::new();
            for output in &record.branches {
                let to = numbers.iter().position(|&number| number == output.port);
                let to = to.with_context(|| {
                    format!("a branch leaves by port {}; give its --port", output.port)
                })?;
                let switched = frames::switched(&frame, labels.len(), &values(&output.label)?);
                branches.push((to, sides[to].expect(switched[12..].to_vec())));
            }
            sides[at].flows.push(Flow {
                input: Endpoint::new(port, record.label),
                frame,
                branches,
                sent: 0,
            });
        }
        fastrand::shuffle(&mut sides[at].flows);
    }
    ensure!(sides.iter().any(|side| !side.flows.is_empty()), "these ports have no connections");
    Ok(sides)
}

/// Sends for `duration` and then waits for the last frames, showing the rates of each second.
async fn blast(sides: &mut [Side], duration: Duration) {
    let start = Instant::now();
    let (mut due, mut arrived, mut last_arrival) = (0, 0, start);
    let (mut shown, mut shown_totals) = (start, [0, 0]);
    loop {
        let (is_sending, arrived_before) = (start.elapsed() < duration, arrived);
        for _ in 0..ROUNDS {
            for side in sides.iter_mut() {
                due +=
                    side.send(if is_sending { (arrived + WINDOW).saturating_sub(due) } else { 0 });
                arrived += side.receive();
            }
        }
        tokio::task::yield_now().await;
        let now = Instant::now();
        if arrived > arrived_before {
            last_arrival = now;
        }
        if !is_sending && arrived >= due || now - last_arrival > PATIENCE {
            return;
        }
        if now - shown >= Duration::from_secs(1) {
            let totals = [sides.iter().map(Side::sent).sum(), arrived];
            let [into, out] = [0, 1]
                .map(|n| (totals[n] - shown_totals[n]) as f64 / (now - shown).as_secs_f64() / 1e6);
            println!(
                "{:4.0} s  {into:6.2} Mpps in  {out:6.2} Mpps out",
                (now - start).as_secs_f64()
            );
            (shown, shown_totals) = (now, totals);
        }
    }
}

/// For each side, its port's counters and then those of each of its flows.
async fn read_counters(client: &Client, sides: &[Side]) -> Result<Vec<Statistics>> {
    let requests = sides.iter().flat_map(|side| {
        let port = Request::PortStatistics(Endpoint::new(side.number, Label::Unused));
        [port]
            .into_iter()
            .chain(side.flows.iter().map(|flow| Request::ConnectionStatistics(flow.input.clone())))
    });
    let counters = |result: Result<gsmp_client::Reply, gsmp_client::Error>| match result?.response {
        Response::Statistics(statistics) => Ok(*statistics),
        other => bail!("the switch answered {other:?}"),
    };
    client.pipeline(requests).await.into_iter().map(counters).collect()
}

fn check(sides: &[Side], before: &[Statistics], after: &[Statistics]) -> Result<()> {
    let mut counted = before.iter().zip(after).map(|(before, after)| {
        (after.input_frames - before.input_frames, after.output_frames - before.output_frames)
    });
    let mut due: Vec<Vec<u64>> = sides.iter().map(|side| vec![0; side.received.len()]).collect();
    let mut faults = Vec::new();
    println!("\nport {:>14} {:>14} {:>14} {:>14}", "sent", "switch in", "switch out", "received");
    for side in sides {
        let (input, output) = counted.next().context("a port has no counters")?;
        println!(
            "{:>4} {:>14} {input:>14} {output:>14} {:>14}",
            side.number,
            side.sent(),
            side.delivered()
        );
        if (input, output, side.wrong) != (side.sent(), side.delivered(), 0) {
            faults.push(format!(
                "port {}: the counts differ, or {} frames were wrong",
                side.number, side.wrong
            ));
        }
        for (flow, counts) in side.flows.iter().zip(counted.by_ref()) {
            flow.branches.iter().for_each(|&(to, index)| due[to][index] += flow.sent);
            if counts != (flow.sent, flow.sent * flow.branches.len() as u64) {
                faults.push(format!(
                    "{}: sent {}, but the switch counted {counts:?}",
                    flow.input, flow.sent
                ));
            }
        }
    }
    let short = sides.iter().zip(&due).filter(|(side, due)| side.received != **due);
    faults.extend(short.map(|(side, _)| {
        format!("port {}: some label got too few or too many frames", side.number)
    }));
    ensure!(sides.iter().any(|side| side.sent() > 0), "no frame could be sent");
    ensure!(faults.is_empty(), "{} checks failed, the first: {}", faults.len(), faults[0]);
    let connections: usize = sides.iter().map(|side| side.flows.len()).sum();
    println!(
        "\nEvery frame arrived with the right bytes, and the counters of all {connections} connections agree."
    );
    Ok(())
}

//! Every kind of abuse at once, under traffic, and then an audit.

mod audit;
mod churn;
mod controllers;
mod model;
mod network;
mod ports;
mod report;
mod rig;
mod traffic;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use fastrand::Rng;

use self::report::{Abuse, Report};
use self::rig::{Rig, pause};

/// The first is the warm-up. Each has every kind of abuse at least once, however slow the machine.
const PHASES: u32 = 4;
/// The lines of the switch's log that a failure shows.
const LOG_LINES: usize = 10;

#[derive(Args)]
pub struct Soak {
    /// How long to go on
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Decides the connections and each abuser's choices, but not their timing [default: random]
    #[arg(long)]
    seed: Option<u64>,
    /// How much the switch's resident memory may grow after the first quarter of the run
    #[arg(long, value_name = "MEGABYTES", default_value_t = 8)]
    tolerance: u32,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Be the controller that a soak kills
    #[arg(long, hide = true)]
    victim_of: Option<SocketAddr>,
}

impl Soak {
    pub async fn run(self) -> Result<()> {
        if let Some(switch) = self.victim_of {
            return controllers::be_victim(switch).await;
        }
        let seed = self.seed.unwrap_or_else(|| fastrand::u32(..).into());
        let mut rng = Rng::with_seed(seed);
        let rig = Rig::start(&mut rng).await?;
        let report = self.soak(&rig, seed, &mut rng).await.inspect_err(|_| show_log(&rig));
        report
            .with_context(|| format!("the soak with --seed {seed} failed"))?
            .print(&rig, self.json);
        Ok(())
    }

    async fn soak(&self, rig: &Rig, seed: u64, rng: &mut Rng) -> Result<Report> {
        churn::populate(rig, rng).await?;
        let (start, mut abuse, mut memory) = (Instant::now(), Abuse::default(), Vec::new());
        for phase in 1..=PHASES {
            let end = start + Duration::from_secs(self.seconds.into()) * phase / PHASES;
            tokio::select! {
                never = rig.keep_sending(rng.fork()) => match never {},
                fault = rig.keep_receiving() => return Err(fault),
                result = abuse_until(end, rig, &mut abuse, rng) => result?,
            }
            audit::settle(rig).await?;
            memory.push((rig.daemon.process.memory()? / 1e5).round() / 10.0);
        }
        let time = start.elapsed();
        for (name, count) in abuse.named() {
            ensure!(count > 0, "there were no {name}; raise --seconds");
        }
        let connections = audit::compare_reports(rig).await?;
        let branches = audit::probe(rig).await?;
        let counters = audit::settle(rig).await?;
        ensure!(
            memory[memory.len() - 1] - memory[0] <= self.tolerance.into(),
            "the switch's memory grew by more than {} MB: {memory:?} after each quarter",
            self.tolerance
        );
        Ok(Report { seed, time, abuse, counters, memory, connections, branches })
    }
}

async fn abuse_until(end: Instant, rig: &Rig, abuse: &mut Abuse, rng: &mut Rng) -> Result<()> {
    let Abuse { changes, flaps, reloads, kills, cuts, exhaustions } = abuse;
    // These two take turns, since each waits until the switch has no other session.
    let end_controllers = async |rig: &Rig, rng: &mut Rng| {
        *cuts += controllers::cut(rig, rng).await.context("cutting a message")?;
        controllers::kill(rig, rng).await
    };
    let mut abuser = |name, longest_pause| Abuser { name, longest_pause, end, rng: rng.fork() };
    tokio::try_join!(
        abuser("churn", 20).repeat(rig, changes, churn::churn),
        abuser("flapping a link", 1500).repeat(rig, flaps, ports::flap),
        abuser("reloading", 2000).repeat(rig, reloads, ports::reload),
        abuser("killing a controller", 1500).repeat(rig, kills, end_controllers),
        abuser("exhausting a pool", 4000).repeat(rig, exhaustions, ports::exhaust_pool),
    )?;
    Ok(())
}

struct Abuser {
    name: &'static str,
    /// In milliseconds.
    longest_pause: u64,
    end: Instant,
    rng: Rng,
}

impl Abuser {
    /// Acts once, and then again until the end. It adds up what each act says it did.
    async fn repeat(
        mut self,
        rig: &Rig,
        count: &mut u64,
        mut act: impl AsyncFnMut(&Rig, &mut Rng) -> Result<u64>,
    ) -> Result<()> {
        loop {
            *count += act(rig, &mut self.rng).await.context(self.name)?;
            let rest = pause(&mut self.rng, self.longest_pause);
            let _ = tokio::time::timeout_at(self.end.into(), rest).await;
            if Instant::now() >= self.end {
                return Ok(());
            }
        }
    }
}

fn show_log(rig: &Rig) {
    let log = rig.daemon.process.output();
    let lines: Vec<&str> = log.lines().collect();
    eprintln!("gsmpd's log ends:\n{}", lines[lines.len().saturating_sub(LOG_LINES)..].join("\n"));
}

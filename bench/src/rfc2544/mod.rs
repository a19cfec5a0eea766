//! Throughput and latency after RFC 2544, through any two DPDK devices.

mod chart;
mod labels;
mod report;
mod rig;
mod search;
mod size;
mod stream;
mod trial;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use dpdk::Devargs;
use gsmp::{Name, PortNumber};
use serde_json::{Value, json};

use self::labels::{Connections, Swap};
use self::report::Row;
use self::rig::Rig;
use self::search::{Limit, search};
use self::size::Size;
use self::stream::Stream;
use self::trial::Timing;
use crate::daemon::Daemon;
use crate::wire::{Memif, wait_for_lines};

/// Where the search starts if there is no line: more frames a second than one core can make.
const BEYOND_REACH: f64 = 1e9;
/// The time for a switch to notice that its lines are up (RFC 2544 section 23).
const TIME_TO_SETTLE: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Rfc2544 {
    /// A port of the switch, and the DPDK device that is wired to it: first the input, then the
    /// output. Without them, it measures a gsmpd of its own over memif
    #[arg(long = "port", value_name = "NUMBER=DEVICE", value_parser = crate::wire::wiring)]
    ports: Vec<(PortNumber, Devargs)>,
    /// The switch's address
    #[arg(long, default_value = "127.0.0.1:6068", requires = "ports")]
    switch: String,
    /// How many connections the frames are spread over
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    connections: u32,
    /// Speak no GSMP: the switch already swaps IN for OUT, IN+1 for OUT+1, and so on
    #[arg(long, value_name = "IN=OUT", value_parser = Swap::parse, requires = "ports", conflicts_with = "switch")]
    labels: Option<Swap>,
    /// The destination address of the frames
    #[arg(long, value_name = "ADDRESS", default_value = "01:00:5e:90:00:00")]
    peer_mac: Name,
    /// Frame sizes with the check sequence, or imix
    #[arg(long, value_delimiter = ',', default_value = "64,128,256,512,1024,1280,1518,imix")]
    sizes: Vec<Size>,
    /// The length of each trial of the search. RFC 2544 asks for 60
    #[arg(long, default_value_t = 2.0, value_parser = positive)]
    seconds: f64,
    /// The length of the repeat at the throughput, which gives the latency. RFC 2544 asks for 120
    #[arg(long, value_name = "SECONDS", default_value_t = 5.0, value_parser = positive)]
    latency_seconds: f64,
    /// How close the rate that passes must be to one that fails
    #[arg(long, value_name = "PERCENT", default_value_t = 1.0, value_parser = percentage)]
    resolution: f64,
    /// How late a frame may be sent before its trial fails
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 20.0, value_parser = positive)]
    slack: f64,
    /// How long to wait for a trial's last frames
    #[arg(long, value_name = "SECONDS", default_value_t = 2.0, value_parser = positive)]
    wait: f64,
    /// The line's speed, if it is not what the network cards say
    #[arg(long, value_name = "GBIT/S", value_parser = positive)]
    line_rate: Option<f64>,
    /// The folder for rfc2544.json and rfc2544.svg
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    output: PathBuf,
}

fn positive(text: &str) -> Result<f64> {
    let number = text.parse().ok().filter(|number| (1e-6..=100_000.0).contains(number));
    number.context("write a number above 0, up to 100000")
}

fn percentage(text: &str) -> Result<f64> {
    positive(text).ok().filter(|&number| number <= 50.0).context("write a number above 0, up to 50")
}

impl Rfc2544 {
    pub async fn run(self) -> Result<()> {
        fs::create_dir_all(&self.output)
            .with_context(|| format!("cannot make the folder {}", self.output.display()))?;
        let rows = match &self.ports[..] {
            [] => self.measure_own_switch().await?,
            [(input, sender), (output, receiver)] => {
                self.measure_switch([*input, *output], &[sender.clone(), receiver.clone()]).await?
            }
            _ => bail!("give --port twice: the switch's input, then its output"),
        };
        self.publish(&rows)?;
        for row in &rows {
            let size = row.size;
            ensure!(
                !row.has_damage(),
                "size {size}: {}; check the switch's connections",
                Limit::Damage.meaning()
            );
            ensure!(
                row.throughput > 0.0,
                "size {size}: no rate passed ({}); check the wiring, the labels and --peer-mac, \
                 or on a busy machine raise --slack",
                row.limit.name()
            );
        }
        Ok(())
    }

    async fn measure_own_switch(&self) -> Result<Vec<Row>> {
        let links = Memif::new(1, 2)?;
        let config = format!("[dataplane]\nidle = \"spin\"\n{}", links.ports());
        let daemon = Daemon::start(&config).await?;
        let devices: Vec<Devargs> = links.far_ends().iter().map(rig::with_largest_rings).collect();
        let mut rig = Rig::open(&devices).await?;
        wait_for_lines(&daemon.client).await?;
        let (switch, ports) = (daemon.address.to_string(), [1, 2].map(PortNumber));
        let connections = Connections::make(&switch, ports, self.connections as usize)?;
        Ok(self.measure(&mut rig, connections.swaps.clone()).await)
    }

    async fn measure_switch(
        &self,
        ports: [PortNumber; 2],
        devices: &[Devargs],
    ) -> Result<Vec<Row>> {
        let existing = self.labels.map(|first| first.series(self.connections)).transpose()?;
        let mut rig = Rig::open(devices).await?;
        tokio::time::sleep(TIME_TO_SETTLE).await;
        if let Some(swaps) = existing {
            return Ok(self.measure(&mut rig, swaps).await);
        }
        let connections = Connections::make(&self.switch, ports, self.connections as usize)?;
        Ok(self.measure(&mut rig, connections.swaps.clone()).await)
    }

    async fn measure(&self, rig: &mut Rig, mut swaps: Vec<Swap>) -> Vec<Row> {
        // Labels in order would flatter the switch's caches.
        fastrand::Rng::with_seed(2544).shuffle(&mut swaps);
        let addresses = [self.peer_mac.0, rig.sender.device().mac()];
        let mut rows = Vec::new();
        for &size in &self.sizes {
            rows.push(self.measure_size(rig, size, &Stream::new(size, &swaps, addresses)).await);
        }
        rows
    }

    async fn measure_size(&self, rig: &mut Rig, size: Size, stream: &Stream<'_>) -> Row {
        let bits = self.line_rate.map(|gigabits| gigabits * 1e9).or(rig.line_rate());
        let line_rate = bits.map(|bits| bits / size.bits_on_the_line());
        let mut trials = Vec::new();
        let found =
            search(line_rate.unwrap_or(BEYOND_REACH), self.resolution / 100.0, async |rate| {
                let outcome = trial::run(rig, stream, rate, self.timing(self.seconds)).await;
                eprintln!("{size:>5}  {:10.4} Mpps  {}", rate / 1e6, report::verdict(&outcome));
                let failure = outcome.failure;
                trials.push((rate, outcome));
                failure
            })
            .await;
        let best = trials.iter().find(|(rate, _)| Some(*rate) == found.rate);
        // A trial sends whole frames, which can round its rate up.
        let throughput = best.map(|(rate, outcome)| outcome.achieved.min(*rate));
        let latency_trial = match throughput {
            Some(rate) => {
                Some(trial::run(rig, stream, rate, self.timing(self.latency_seconds)).await)
            }
            None => None,
        };
        let throughput = throughput.unwrap_or(0.0);
        Row { size, throughput, line_rate, limit: found.limit, trials, latency_trial }
    }

    fn timing(&self, seconds: f64) -> Timing {
        let [duration, slack, wait] =
            [seconds, self.slack / 1e3, self.wait].map(Duration::from_secs_f64);
        Timing { duration, slack, wait }
    }

    fn publish(&self, rows: &[Row]) -> Result<()> {
        println!(
            "MPLS swaps one way on {} connections; trials of {} s, to within {}%\n",
            self.connections, self.seconds, self.resolution
        );
        report::print(rows);
        let results = json!({
            "devices": Value::from_iter(self.ports.iter().map(|(_, device)| device.to_string())),
            "connections": self.connections,
            "trial_seconds": self.seconds,
            "latency_seconds": self.latency_seconds,
            "resolution_percent": self.resolution,
            "slack_ms": self.slack,
            "sizes": Value::from_iter(rows.iter().map(Row::json)),
        });
        let [json, svg] = ["rfc2544.json", "rfc2544.svg"].map(|name| self.output.join(name));
        let cannot_write = |path: &PathBuf| format!("cannot write {}", path.display());
        fs::write(&json, format!("{results:#}\n")).with_context(|| cannot_write(&json))?;
        chart::draw(&svg, rows).with_context(|| cannot_write(&svg))?;
        println!("Wrote {} and {}.", json.display(), svg.display());
        Ok(())
    }
}

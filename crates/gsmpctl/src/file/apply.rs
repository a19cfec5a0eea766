//! Making a switch's connections those of a file.

use std::fs::File;
use std::io::{BufWriter, Write, stdin, stdout};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use gsmp_client::{Client, Error};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use super::plan::{Change, Plan, Planner};
use super::present::Present;
use super::syntax::{self, Branch, Styles};
use super::{Problems, check};
use crate::output::Output;
use crate::target::Target;

/// The most bytes of a file.
const MAX_FILE: u64 = 2 << 30;
/// The requests between two steps of the progress bar. Fewer than that get none.
const STEP: usize = 16_384;
const RETRIES: usize = 2;
const NOTHING_SENT: &str = "the file has mistakes, so nothing was changed";

#[derive(Args)]
pub struct Apply {
    /// A line for each connection, as for `gsmpctl add` and as `gsmpctl dump` prints; - is standard
    /// input
    file: PathBuf,
    /// Only print what would be done
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Also delete the connections that the file does not name
    #[arg(long)]
    prune: bool,
}

impl Apply {
    pub async fn run(self, target: &Target, is_json: bool) -> Result<Output> {
        let (mut styles, mut problems) = (Styles::new()?, Problems::default());
        let branches = syntax::read(&self.read()?, &mut styles, &mut problems);
        problems.check(&self.name(), NOTHING_SENT)?;
        let apply =
            async |client: &Client| self.apply(branches, &styles, client, target, is_json).await;
        target.patient().control(apply).await
    }

    fn name(&self) -> String {
        self.file.display().to_string()
    }

    fn read(&self) -> Result<String> {
        let bytes = match self.name().as_str() {
            "-" => text::read(stdin(), MAX_FILE),
            _ => File::open(&self.file).and_then(|file| text::read(file, MAX_FILE)),
        };
        let bytes = bytes.with_context(|| format!("cannot read {}", self.name()))?;
        text::decode(&bytes).map_err(|error| anyhow!("{}:{error}", self.name()))
    }

    async fn apply(
        &self,
        mut branches: Vec<Branch>,
        styles: &Styles,
        client: &Client,
        target: &Target,
        is_json: bool,
    ) -> Result<Output> {
        let (present, mut problems) = (Present::read(client, target).await?, Problems::default());
        for Branch { input, output, .. } in &mut branches {
            [input, output].into_iter().for_each(|end| *end = present.settle(std::mem::take(end)));
        }
        let services = check::services(&branches, styles, &present, client, target, &mut problems);
        check::against_ports(&branches, styles, &services, &present, client, &mut problems).await;
        check::arrange(&mut branches, styles, &services, &mut problems);
        problems.check(&self.name(), NOTHING_SENT)?;

        let planner =
            Planner { branches: &branches, styles, services: &services, present: &present };
        let plan = planner.plan(self.prune);
        let mut summary = summarise(&plan, self.dry_run);
        summary["qos_compared"] = present.extras.is_ok().into();
        if let (Err(why), 1..) = (&present.extras, plan.unchanged) {
            eprintln!(
                "gsmpctl: the unchanged branches may differ in QoS or --bidirectional, which GSMP does not report: {why}"
            );
        }
        let commands = plan.changes.iter().map(|&change| planner.describe(change).to_string());
        if !self.dry_run {
            self.send(&plan.changes, &planner, client).await?;
        } else if is_json {
            summary["changes"] = commands.collect();
        } else {
            let mut out = BufWriter::new(stdout().lock());
            commands.into_iter().try_for_each(|command| writeln!(out, "{command}"))?;
            out.flush()?;
        }
        if is_json {
            return Ok(Output::Record(summary));
        }
        let counts = ["added", "moved", "updated", "deleted", "unchanged"]
            .map(|key| format!("{} {key}", summary[key]));
        writeln!(stdout(), "{}{}", if self.dry_run { "Dry run: " } else { "" }, counts.join(", "))?;
        Ok(Output::Done)
    }

    /// A change that the switch refuses does not stop the others. It may need a rate or a label that a
    /// later one frees, so it is tried again if others have succeeded.
    async fn send<'a>(
        &self,
        changes: &[Change<'a>],
        planner: &Planner<'a>,
        client: &Client,
    ) -> Result<()> {
        let (mut tried, mut refused) = (changes.len(), send_once(changes, planner, client).await?);
        for _ in 0..RETRIES {
            if (1..tried).contains(&refused.len()) {
                let again: Vec<Change<'a>> =
                    refused.into_iter().map(|(change, _)| change).collect();
                (tried, refused) = (again.len(), send_once(&again, planner, client).await?);
            }
        }
        let (mut problems, count) = (Problems::default(), refused.len());
        for (change, error) in refused {
            problems
                .add(change.line(), format_args!("cannot {}: {error}", planner.describe(change)));
        }
        problems.check(
            &self.name(),
            &format!("changes made: {}, refused by the switch: {count}", changes.len() - count),
        )
    }
}

/// Returns those that were refused.
async fn send_once<'a>(
    changes: &[Change<'a>],
    planner: &Planner<'a>,
    client: &Client,
) -> Result<Vec<(Change<'a>, Error)>> {
    let bar = if changes.len() > STEP {
        ProgressBar::new(changes.len() as u64)
    } else {
        ProgressBar::hidden()
    };
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} {eta}")?;
    let (bar, mut refused) =
        (bar.with_style(style).with_finish(ProgressFinish::AndClear), Vec::new());
    for some in changes.chunks(STEP) {
        let results = client.pipeline(some.iter().map(|&change| planner.request(change))).await;
        for (&change, result) in some.iter().zip(results) {
            match result {
                Ok(_) => {}
                Err(error @ (Error::Refused(_) | Error::Unencodable(_))) => {
                    refused.push((change, error))
                }
                Err(error) => {
                    return Err(error).context("only a part was applied; apply the file again");
                }
            }
        }
        bar.inc(some.len() as u64);
    }
    Ok(refused)
}

fn summarise(plan: &Plan<'_>, is_dry_run: bool) -> Value {
    let count = |is_kind: fn(&&Change<'_>) -> bool| plan.changes.iter().filter(is_kind).count();
    json!({
        "ok": true,
        "dry_run": is_dry_run,
        "added": count(|change| matches!(change, Change::Add(_))),
        "moved": count(|change| matches!(change, Change::Move(..))),
        "updated": count(|change| matches!(change, Change::Update(_))),
        "deleted": count(|change| matches!(change, Change::DeleteTree(_) | Change::DeleteBranch(..))),
        "unchanged": plan.unchanged,
    })
}

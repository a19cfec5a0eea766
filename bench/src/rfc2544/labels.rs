//! The connections that the frames take.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, ensure};
use gsmp::{AddBranch, BranchDeletion, Endpoint, Label, MplsLabel, PortNumber, Request};
use gsmp_client::Client;

use crate::frames::endpoint;

/// The label that a frame is sent with, and the one that it must arrive with.
#[derive(Debug, Clone, Copy)]
pub struct Swap {
    pub input: u32,
    pub output: u32,
}

impl Swap {
    /// From `IN=OUT`.
    pub fn parse(text: &str) -> Result<Self> {
        let (input, output) = text.split_once('=').context("write IN=OUT, such as 1000=2000")?;
        Ok(Self { input: input.parse()?, output: output.parse()? })
    }

    /// This swap and those of the labels that follow it.
    pub fn series(self, count: u32) -> Result<Vec<Self>> {
        let last = self.input.max(self.output).saturating_add(count - 1);
        ensure!(
            self.input.min(self.output) >= MplsLabel::MIN.get() && last <= MplsLabel::MAX.get(),
            "labels go from 16 to 1048575; change --labels or lower --connections"
        );
        Ok((0..count).map(|n| Self { input: self.input + n, output: self.output + n }).collect())
    }
}

/// Connections that this program has made. They are deleted when it is dropped.
pub struct Connections {
    switch: String,
    /// The input and the output.
    ports: [PortNumber; 2],
    pub swaps: Vec<Swap>,
}

impl Connections {
    /// Makes `count` of them, from labels that no connection uses on these ports.
    pub fn make(switch: &str, ports: [PortNumber; 2], count: usize) -> Result<Self> {
        let mut made = Self { switch: switch.into(), ports, swaps: Vec::new() };
        uninterrupted(switch, async |client| made.add(client, count).await)?;
        Ok(made)
    }

    async fn add(&mut self, client: &Client, count: usize) -> Result<()> {
        let swaps = free_swaps(client, self.ports, count).await?;
        let session = client.port(self.ports[0]).await?.session;
        let request = |&swap: &Swap| {
            let [input, output] = self.ends(swap);
            Request::AddBranch(AddBranch::new(session, input, output))
        };
        let results = client.pipeline(swaps.iter().map(request)).await;
        // One that has no answer may have been made.
        let unrefused = swaps
            .iter()
            .zip(&results)
            .filter(|(_, result)| !result.as_ref().is_err_and(|error| error.failure().is_some()));
        self.swaps = unrefused.map(|(&swap, _)| swap).collect();
        results.into_iter().try_for_each(|result| result.map(drop)).context("Add Branch failed")
    }

    async fn delete(&self, client: &Client) -> Result<()> {
        let session = client.port(self.ports[0]).await?.session;
        let request = |&swap: &Swap| {
            let [input, output] = self.ends(swap);
            Request::DeleteBranches(vec![BranchDeletion::new(session, input, output)])
        };
        let results = client.pipeline(self.swaps.iter().map(request)).await;
        Ok(results.into_iter().try_for_each(|result| result.map(drop))?)
    }

    fn ends(&self, swap: Swap) -> [Endpoint; 2] {
        [endpoint(self.ports[0].0, swap.input), endpoint(self.ports[1].0, swap.output)]
    }
}

impl Drop for Connections {
    fn drop(&mut self) {
        if !self.swaps.is_empty()
            && let Err(error) =
                uninterrupted(&self.switch, async |client| self.delete(client).await)
        {
            let port = self.ports[0];
            eprintln!("gsmp-bench: test connections may be left on port {port}: {error:#}");
        }
    }
}

/// Does `work` in a session and a runtime of its own. A signal drops this program's futures, but
/// cannot cut that short, and a `drop` can call it.
fn uninterrupted(switch: &str, work: impl AsyncFnOnce(&Client) -> Result<()> + Send) -> Result<()> {
    let session = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            let client = Client::connect(switch).await.with_context(|| {
                format!("no GSMP switch at {switch}; give --switch, or --labels to do without")
            })?;
            work(&client).await
        })
    };
    std::thread::scope(|scope| scope.spawn(session).join())
        .map_err(|_| anyhow!("the controller's thread panicked"))?
}

async fn free_swaps(client: &Client, ports: [PortNumber; 2], count: usize) -> Result<Vec<Swap>> {
    let top = |label: &Label| Some(label.mpls()?.first()?.get());
    // Labels are told apart by direction, so these are the input's arriving ones and the output's
    // leaving ones.
    let (mut arriving, mut leaving) = (HashSet::new(), HashSet::new());
    for port in client.ports().await? {
        for connection in client.connections(port.port).await? {
            arriving.extend(top(&connection.label).filter(|_| port.port == ports[0]));
            let branches = connection.branches.iter().filter(|branch| branch.port == ports[1]);
            leaving.extend(branches.filter_map(|branch| top(&branch.label)));
        }
    }
    let free = async |port: PortNumber, used: HashSet<u32>| -> Result<Vec<u32>> {
        let record = client.port(port).await.with_context(|| format!("port {port}"))?;
        let ranges = record.label_ranges.iter().filter_map(|range| {
            Some(top(&range.min)?.max(MplsLabel::MIN.get())..=top(&range.max)?)
        });
        let labels: Vec<u32> =
            ranges.flatten().filter(|label| !used.contains(label)).take(count).collect();
        let found = labels.len();
        ensure!(found == count, "port {port} has {found} free MPLS labels; lower --connections");
        Ok(labels)
    };
    let (inputs, mut outputs) = (free(ports[0], arriving).await?, free(ports[1], leaving).await?);
    // Otherwise a switch that left labels as they are would pass.
    outputs.rotate_left(1);
    Ok(inputs.into_iter().zip(outputs).map(|(input, output)| Swap { input, output }).collect())
}

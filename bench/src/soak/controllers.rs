//! Controllers that die: processes killed in mid-pipeline, and links cut in mid-message.

use std::net::SocketAddr;
use std::ops::Range;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use gsmp::{AddBranch, DeleteTree, Header, PortNumber, Request, SessionNumber};
use gsmp_client::Client;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

use super::network::{METRICS, VLAN_PORTS};
use super::rig::{Rig, eventually, pause};
use crate::frames::endpoint;
use crate::process::{Process, number_after};

/// Where the doomed controllers' connections enter, and no others do.
const PORT: PortNumber = PortNumber(VLAN_PORTS.start);
const LABELS: Range<u32> = 100_000..104_096;
/// How often a victim makes and deletes them all, should nobody kill it.
const ROUNDS: usize = 2000;

fn add(session: SessionNumber, label: u32) -> Request {
    Request::AddBranch(AddBranch::new(session, endpoint(PORT.0, label), endpoint(2, label)))
}

fn delete(session: SessionNumber, label: u32) -> Request {
    Request::DeleteTree(DeleteTree::new(session, endpoint(PORT.0, label)))
}

/// The life of the process that is killed: one long pipeline.
pub async fn be_victim(switch: SocketAddr) -> Result<()> {
    let client = Client::connect(switch).await?;
    let session = client.port(PORT).await?.session;
    let round = |_| {
        let adds = LABELS.map(move |label| add(session, label));
        adds.chain(LABELS.map(move |label| delete(session, label)))
    };
    client.pipeline((0..ROUNDS).flat_map(round)).await;
    bail!("nobody killed this controller")
}

/// Kills a victim at work. The switch must have done its requests up to some point, and none after.
pub async fn kill(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    let client = &rig.daemon.client;
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["soak", "--victim-of", &rig.daemon.address.to_string()]);
    let mut victim = Process::spawn(&mut command, &rig.folder.path().join("victim"))?;
    eventually(async || {
        let is_at_work = !client.connections(PORT).await?.is_empty();
        ensure!(is_at_work, "the victim makes no connection: {}", victim.output());
        Ok(())
    })
    .await?;
    pause(rng, 20).await;
    ensure!(victim.child.try_wait()?.is_none(), "the victim ended early: {}", victim.output());
    victim.child.kill()?;
    wait_until_alone().await?;

    let mut labels = Vec::new();
    for record in client.connections(PORT).await? {
        let label = record.label.mpls().context("a label is not MPLS")?[0].get();
        ensure!(record.branches == [endpoint(2, label)], "a killed controller left {record:?}");
        labels.push(label);
    }
    labels.sort_unstable();
    let count = labels.len() as u32;
    let [while_adding, while_deleting] =
        [LABELS.start..LABELS.start + count, LABELS.end - count..LABELS.end].map(Vec::from_iter);
    ensure!(
        labels == while_adding || labels == while_deleting,
        "the {count} connections that a killed controller left have a gap"
    );
    let session = client.port(PORT).await?.session;
    let results = client.pipeline(labels.into_iter().map(|label| delete(session, label))).await;
    results.into_iter().try_for_each(|result| result.map(drop))?;
    Ok(1)
}

/// Sends the first part of an Add Branch in an established session, and hangs up.
pub async fn cut(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    // A client synchronises through a relay, which leaves us with the socket.
    let relay = TcpListener::bind("127.0.0.1:0").await?;
    let mut socket = TcpStream::connect(rig.daemon.address).await?;
    let relaying = async { copy_bidirectional(&mut relay.accept().await?.0, &mut socket).await };
    let synchronising = async {
        let client = Client::connect(relay.local_addr()?).await?;
        client.port(PORT).await
    };
    let session = tokio::select! {
        biased;
        port = synchronising => port?.session,
        end = relaying => bail!("the switch hung up on a new controller: {end:?}"),
    };
    let (request, mut bytes) = (add(session, LABELS.start), Vec::new());
    gsmp::tcp::append(&mut bytes, |out| request.encode(Header::request(request.kind(), 2), out))?;
    socket.write_all(&bytes[..rng.usize(1..bytes.len())]).await?;
    pause(rng, 20).await;
    drop(socket);
    wait_until_alone().await?;
    let made = rig.daemon.client.connections(PORT).await?;
    ensure!(made.is_empty(), "part of a message made {made:?}");
    Ok(1)
}

/// Waits until the switch has ended every session but our own.
async fn wait_until_alone() -> Result<()> {
    eventually(async || {
        let sessions = metric("gsmpd_sessions{state=\"adjacent\"}").await?;
        ensure!(sessions == 1.0, "the switch has {sessions} sessions, and one controller");
        Ok(())
    })
    .await
}

async fn metric(name: &str) -> Result<f64> {
    let (mut socket, mut page) = (TcpStream::connect(METRICS).await?, String::new());
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await?;
    socket.read_to_string(&mut page).await?;
    number_after(&page, name).with_context(|| format!("the metrics lack {name}"))
}

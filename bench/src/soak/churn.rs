//! Adding, moving and deleting branches, in the switch and in the model alike.

use anyhow::{Context, Result};
use fastrand::Rng;
use gsmp::{AddBranch, BranchDeletion, DeleteTree, MoveBranch, Request, SessionNumber};

use super::model::{BIG_TREE, CHURNING, Connection};
use super::rig::Rig;

const CHANGES_AT_ONCE: usize = 32;

/// What to do to a connection's branches, which are known by their indices.
#[derive(Debug, Clone, Copy)]
enum Change {
    Add(usize),
    Delete(usize),
    Move { from: usize, to: usize },
    DeleteTree,
}

impl Change {
    /// One that is valid, among the ports that the switch has.
    fn random(connection: &Connection, has: impl Fn(u32) -> bool, rng: &mut Rng) -> Option<Self> {
        let branches = &connection.branches;
        let (existing, absent): (Vec<usize>, Vec<usize>) = (0..branches.len())
            .filter(|&at| has(connection.input.port) && has(branches[at].output.port))
            .partition(|&at| branches[at].exists());
        let (old, new) = (rng.choice(existing), rng.choice(absent));
        match rng.u8(..8) {
            0 => old.map(|_| Self::DeleteTree),
            1 | 2 => old.map(Self::Delete),
            3 | 4 => old.zip(new).map(|(from, to)| Self::Move { from, to }),
            _ => new.map(Self::Add),
        }
    }

    fn request(self, connection: &Connection, session: SessionNumber) -> Request {
        let input = connection.input.endpoint();
        let output = |at: usize| connection.branches[at].output.endpoint();
        match self {
            Self::Add(at) => {
                let mut add = AddBranch::new(session, input, output(at));
                add.service = connection.service.clone();
                Request::AddBranch(add)
            }
            Self::Delete(at) => {
                Request::DeleteBranches(vec![BranchDeletion::new(session, input, output(at))])
            }
            Self::Move { from, to } => {
                let mut movement = MoveBranch::new(session, input, output(from), output(to));
                movement.service = connection.service.clone();
                Request::MoveOutput(movement.into())
            }
            Self::DeleteTree => Request::DeleteTree(DeleteTree::new(session, input)),
        }
    }

    /// A new branch may carry frames as soon as it is requested.
    fn begin(self, connection: &mut Connection) {
        if let Self::Add(to) | Self::Move { to, .. } = self {
            connection.branches[to].gone_since = None;
        }
    }

    /// An old one may do so until the switch has answered.
    fn finish(self, connection: &mut Connection, next_serial: u64) {
        let gone = match self {
            Self::Add(_) => return,
            Self::Delete(from) | Self::Move { from, .. } => &mut connection.branches[from..=from],
            Self::DeleteTree => &mut connection.branches,
        };
        gone.iter_mut().for_each(|branch| _ = branch.gone_since.get_or_insert(next_serial));
    }
}

/// Makes every connection: the big tree whole, and the others with one branch or more.
pub async fn populate(rig: &Rig, rng: &mut Rng) -> Result<()> {
    let mut changes = Vec::new();
    for (index, connection) in rig.traffic.borrow().connections.iter().enumerate() {
        let all = connection.branches.len();
        let count = if index == BIG_TREE || rng.u8(..3) == 0 { all } else { 1 };
        changes.extend((0..count).map(|at| (index, Change::Add(at))));
    }
    apply(rig, &changes).await
}

/// Changes some connections in one pipeline, and says how many.
pub async fn churn(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    let _sessions = rig.sessions.lock().await;
    let ports = rig.daemon.client.ports().await?;
    let has = |port: u32| ports.iter().any(|record| record.port.0 == port);
    let chosen = rng.choose_multiple(CHURNING, CHANGES_AT_ONCE);
    let change = |index: usize| {
        Some((index, Change::random(&rig.traffic.borrow().connections[index], has, rng)?))
    };
    let changes: Vec<(usize, Change)> = chosen.into_iter().filter_map(change).collect();
    apply(rig, &changes).await?;
    Ok(changes.len() as u64)
}

async fn apply(rig: &Rig, changes: &[(usize, Change)]) -> Result<()> {
    let ports = rig.daemon.client.ports().await?;
    let begin = |&(index, change): &(usize, Change)| {
        let connection = &mut rig.traffic.borrow_mut().connections[index];
        let input = ports.iter().find(|record| record.port.0 == connection.input.port);
        change.begin(connection);
        Ok(change.request(connection, input.context("a port has vanished")?.session))
    };
    let requests: Vec<Request> = changes.iter().map(begin).collect::<Result<_>>()?;
    let results = rig.daemon.client.pipeline(requests.clone()).await;
    let traffic = &mut *rig.traffic.borrow_mut();
    for ((&(index, change), request), result) in changes.iter().zip(requests).zip(results) {
        result.with_context(|| format!("a valid request failed: {request:?}"))?;
        change.finish(&mut traffic.connections[index], traffic.next_serial);
    }
    Ok(())
}

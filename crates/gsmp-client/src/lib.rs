//! An async GSMP controller, for gsmpd or any other switch.
//!
//! A [`Client`] keeps its adjacency alive in a task of its own, and never waits for one response
//! before it sends the next request: concurrent calls share the link, and
//! [`pipeline`](Client::pipeline) sends any number of requests in order.
//!
//! ```no_run
//! use gsmp_client::Client;
//! use gsmp_client::gsmp::{AddBranch, Endpoint, MplsLabel, PortNumber, Request};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect("127.0.0.1:6068").await?;
//!
//! // A change quotes the session number of its input port.
//! let session = client.port(PortNumber(1)).await?.session;
//! client.add_branch(AddBranch::new(session, "1:100".parse()?, "2:200".parse()?)).await?;
//!
//! let requests = (1000..101_000).filter_map(MplsLabel::new).map(|label| {
//!     let [input, output] = [1, 2].map(|port| Endpoint::new(PortNumber(port), label));
//!     Request::AddBranch(AddBranch::new(session, input, output))
//! });
//! for result in client.pipeline(requests).await {
//!     result?;
//! }
//! # Ok(())
//! # }
//! ```
//!
//! Connecting leaves the switch's connections as they are, unless [`Options::reset`] is set. A
//! client does not reconnect: once its link is lost, every call fails with the reason.

mod client;
mod driver;
mod error;
mod events;
mod link;
mod requests;
mod transactions;

pub use client::{Client, Options, Reply};
pub use error::{Error, Refusal};
pub use events::Events;
pub use gsmp;
pub use link::{Direction, Link};
pub use tls::{Credentials, Error as CredentialsError};

//! Messages to and from a switch, below the adjacency protocol.

mod atm;
mod ethernet;
mod in_band;
mod stream;

use std::fmt;
use std::io;

use gsmp::{EncodeError, MplsLabel, Name, tcp};
use pseudowire::Pseudowire;
use tls::Credentials;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpStream, ToSocketAddrs};
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::Error;
use atm::Atm;
use ethernet::Ethernet;
use in_band::{Encapsulation, InBand};

/// How many requests may be unanswered on a link that loses what the switch has no room for.
const LOSSY_WINDOW: usize = 32;

#[derive(Debug)]
enum Transport {
    Tcp(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
    InBand(InBand),
}

/// Which way a message goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// To the switch.
    Sent,
    /// From it.
    Received,
}

type Observe = dyn FnMut(Direction, &[u8]) + Send + Sync;
struct Observer(Box<Observe>);

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

async fn connect(switch: impl ToSocketAddrs) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(switch).await?;
    stream.set_nodelay(true).map(|()| stream)
}

/// A locally administered address.
fn random_name() -> Name {
    Name(std::array::from_fn(|at| if at == 0 { 2 } else { fastrand::u8(..) }))
}

/// A transport to a switch. Give it to [`Client::start`](crate::Client::start), or use it by itself
/// to send what a client would not.
#[derive(Debug)]
pub struct Link {
    transport: Transport,
    name: Name,
    /// Both in TCP framing.
    outbox: Vec<u8>,
    inbox: Vec<u8>,
    /// How much of `inbox` has been taken.
    taken: usize,
    observer: Option<Observer>,
}

impl Link {
    fn new(transport: Transport, name: Name) -> Self {
        Self { transport, name, outbox: Vec::new(), inbox: Vec::new(), taken: 0, observer: None }
    }

    /// Connects over TCP.
    pub async fn tcp(switch: impl ToSocketAddrs) -> Result<Self, Error> {
        Ok(Self::new(Transport::Tcp(connect(switch).await?), random_name()))
    }

    /// Connects over mutual TLS. The switch's certificate must be for `name`, a host name or an IP
    /// address. If the switch refuses ours, that shows only when the link is first read.
    pub async fn tls(
        switch: impl ToSocketAddrs,
        name: &str,
        credentials: &Credentials,
    ) -> Result<Self, Error> {
        let name = ServerName::try_from(name.to_owned())
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
        let stream = credentials.connector().connect(name, connect(switch).await?).await?;
        Ok(Self::new(Transport::Tls(Box::new(stream)), random_name()))
    }

    /// Speaks in Ethernet frames to the switch that first answers on `interface`. It needs
    /// CAP_NET_RAW and a Tokio runtime. The controller's name is the interface's address, so an
    /// interface serves one controller at a time. A frame that is lost is not sent again.
    pub fn ethernet(interface: &str) -> Result<Self, Error> {
        Self::in_band(interface, Ethernet::default())
    }

    /// Speaks in AAL5 frames on VPI 0, VCI 15 of the ATM pseudowire on `interface`. The labels are
    /// those that the switch's port receives and transmits. It needs what [`ethernet`](Self::ethernet)
    /// needs, and a pseudowire too serves one controller at a time.
    pub fn atm(
        interface: &str,
        switch_rx: MplsLabel,
        switch_tx: MplsLabel,
        control_word: bool,
    ) -> Result<Self, Error> {
        let wire =
            Pseudowire { rx_label: switch_tx.get(), tx_label: switch_rx.get(), control_word };
        Self::in_band(interface, Atm { wire, reassembler: Default::default() })
    }

    fn in_band(
        interface: &str,
        encapsulation: impl Encapsulation + 'static,
    ) -> Result<Self, Error> {
        let link = InBand::open(interface, Box::new(encapsulation))?;
        let name = link.address;
        Ok(Self::new(Transport::InBand(link), name))
    }

    /// Shows `observer` each message that is queued or taken from now on.
    pub fn observe(&mut self, observer: impl FnMut(Direction, &[u8]) + Send + Sync + 'static) {
        self.observer = Some(Observer(Box::new(observer)));
    }

    /// The name by which the controller goes on this link.
    pub fn name(&self) -> Name {
        self.name
    }

    /// Whether the link is one of the switch's own ports.
    pub fn is_in_band(&self) -> bool {
        matches!(self.transport, Transport::InBand(_))
    }

    /// Sends one message as it is.
    pub async fn send(&mut self, message: &[u8]) -> Result<(), Error> {
        self.queue_message(message);
        self.flush().await
    }

    /// Waits for the next message. None is lost if it is cancelled.
    pub async fn receive(&mut self) -> Result<Vec<u8>, Error> {
        loop {
            if let Some(message) = self.take()? {
                return Ok(message.to_vec());
            }
            self.transfer().await?;
        }
    }

    pub(crate) fn window(&self) -> usize {
        if self.is_in_band() { LOSSY_WINDOW } else { usize::MAX }
    }

    #[inline]
    pub(crate) fn queue(
        &mut self,
        encode: impl FnOnce(&mut Vec<u8>) -> Result<(), EncodeError>,
    ) -> Result<(), EncodeError> {
        let start = self.outbox.len();
        tcp::append(&mut self.outbox, encode).map(|()| self.show_queued(start))
    }

    pub(crate) fn queue_message(&mut self, message: &[u8]) {
        let start = self.outbox.len();
        tcp::append_message(&mut self.outbox, message);
        self.show_queued(start);
    }

    #[inline]
    fn show_queued(&mut self, mut start: usize) {
        let Some(Observer(observe)) = &mut self.observer else { return };
        while let Ok(Some(message)) = tcp::first_message(&self.outbox[start..]) {
            observe(Direction::Sent, message);
            start += tcp::PREFIX_LEN + message.len();
        }
    }

    pub(crate) fn queued(&self) -> usize {
        self.outbox.len()
    }

    pub(crate) async fn flush(&mut self) -> Result<(), Error> {
        while self.queued() > 0 {
            self.transfer().await?;
        }
        if let Transport::Tls(stream) = &mut self.transport {
            stream.flush().await?;
        }
        Ok(())
    }

    /// The next message that has arrived whole.
    #[inline]
    pub(crate) fn take(&mut self) -> Result<Option<&[u8]>, Error> {
        let message = tcp::first_message(&self.inbox[self.taken..])?;
        self.taken += message.map_or(0, |message| tcp::PREFIX_LEN + message.len());
        if let (Some(Observer(observe)), Some(message)) = (&mut self.observer, message) {
            observe(Direction::Received, message);
        }
        Ok(message)
    }

    /// Sends or receives some bytes. Nothing is lost if it is cancelled.
    pub(crate) async fn transfer(&mut self) -> Result<(), Error> {
        self.inbox.drain(..std::mem::take(&mut self.taken));
        let (outbox, inbox) = (&mut self.outbox, &mut self.inbox);
        match &mut self.transport {
            Transport::Tcp(stream) => stream::transfer(stream, outbox, inbox).await,
            Transport::Tls(stream) => stream::transfer(stream, outbox, inbox).await,
            Transport::InBand(link) => Ok(link.transfer(outbox, inbox).await?),
        }
    }
}

//! The `[control]` table: where controllers connect, and who may.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::Result;
use ipnet::IpNet;
use tls::Credentials;
use tokio_rustls::TlsAcceptor;

use super::document::Value;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Control {
    pub listen: SocketAddr,
    pub allow: Vec<IpNet>,
    pub tls: Option<TlsFiles>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    certificate: PathBuf,
    key: PathBuf,
    ca: PathBuf,
    crl: Option<PathBuf>,
}

impl Default for Control {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, gsmp::tcp::PORT).into(), allow: Vec::new(), tls: None }
    }
}

pub(super) fn socket_address(value: &Value<'_>) -> Result<SocketAddr> {
    value.string("an address and port such as \"127.0.0.1:6068\"", |text| text.parse().ok())
}

fn prefix(value: &Value<'_>) -> Result<IpNet> {
    value.string("a prefix such as \"192.0.2.0/24\"", |text| {
        text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
    })
}

impl Control {
    pub(super) fn read(value: &Value<'_>) -> Result<Self> {
        let table = value.section(&["listen", "allow", "tls"])?;
        let control = Self {
            listen: table.read("listen", socket_address)?.unwrap_or(Self::default().listen),
            allow: table.read_list("allow", prefix)?.unwrap_or_default(),
            tls: table.read("tls", TlsFiles::read)?,
        };
        let is_guarded = !control.allow.is_empty() || control.tls.is_some();
        if !control.listen.ip().to_canonical().is_loopback() && !is_guarded {
            let problem = "GSMP has no authentication, so whoever reaches this address would control \
                           the switch; list your controllers' prefixes in `allow`, or set `tls`";
            return Err(table.error("listen", problem));
        }
        Ok(control)
    }
}

impl TlsFiles {
    fn read(value: &Value<'_>) -> Result<Self> {
        let table = value.section(&["certificate", "key", "ca", "crl"])?;
        let file = |key: &'static str| {
            table.read(key, Value::path)?.ok_or_else(|| {
                table.error(key, format_args!("it is missing; add, say, `{key} = \"{key}.pem\"`"))
            })
        };
        let files = Self {
            certificate: file("certificate")?,
            key: file("key")?,
            ca: file("ca")?,
            crl: table.read("crl", Value::path)?,
        };
        files.load().map_err(|error| value.error(error))?;
        Ok(files)
    }

    pub fn load(&self) -> Result<TlsAcceptor, tls::Error> {
        Credentials::read(&self.certificate, &self.key, &self.ca)?.acceptor(self.crl.as_deref())
    }
}

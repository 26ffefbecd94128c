//! Just enough of an HTTP/1.1 client, which sends exactly what it is given. The load benchmark uses it too.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

pub(crate) struct Client(BufReader<TcpStream>);

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    headers: Vec<String>,
    pub(crate) body: String,
}

impl Client {
    pub(crate) fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(Duration::from_secs(120)))?;
        Ok(Self(BufReader::new(socket)))
    }

    /// `line` is the method and the target; each of `headers` is `Name: value`.
    pub(crate) fn ask(&mut self, line: &str, headers: &[&str], body: &[u8]) -> io::Result<Answer> {
        let length = format!("Content-Length: {}", body.len());
        self.send(line, &[headers, &[&length]].concat(), body)?;
        self.answer()
    }

    pub(crate) fn send(&mut self, line: &str, headers: &[&str], body: &[u8]) -> io::Result<()> {
        let headers = headers.join("\r\n");
        let head = format!("{line} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n\r\n");
        self.write(&[head.as_bytes(), body].concat())
    }

    pub(crate) fn write(&mut self, octets: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(octets)
    }

    pub(crate) fn answer(&mut self) -> io::Result<Answer> {
        let mut answer = self.head()?;
        answer.body = self.body(&answer)?;
        Ok(answer)
    }

    pub(crate) fn head(&mut self) -> io::Result<Answer> {
        let status = self.line()?[9..12].parse().map_err(io::Error::other)?;
        let lines = std::iter::repeat_with(|| self.line());
        let headers = lines.take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
        Ok(Answer {
            status,
            headers: headers.collect::<Result<_, _>>()?,
            body: String::new(),
        })
    }

    pub(crate) fn body(&mut self, head: &Answer) -> io::Result<String> {
        let mut body = Vec::new();
        if let Some(length) = head.header("content-length") {
            self.append(length.parse().map_err(io::Error::other)?, &mut body)?;
        } else if head.header("transfer-encoding").is_some() {
            let mut size = 1;
            while size > 0 {
                size = usize::from_str_radix(&self.line()?, 16).map_err(io::Error::other)?;
                self.append(size, &mut body)?;
                self.line()?;
            }
        }
        String::from_utf8(body).map_err(io::Error::other)
    }

    fn append(&mut self, count: usize, body: &mut Vec<u8>) -> io::Result<()> {
        let start = body.len();
        body.resize(start + count, 0);
        self.0.read_exact(&mut body[start..])
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        let line = line.strip_suffix("\r\n").map(str::to_owned);
        line.ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }
}

impl Answer {
    /// `name` is in lower case.
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        (self.headers.iter()).find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

/// The document of the group `id`, with `more` after its list of members.
pub(crate) fn group_document(
    id: &str,
    members: impl IntoIterator<Item = String>,
    more: &str,
) -> String {
    let entry = |member| format!("<entry uri='{member}'/>");
    let entries: String = members.into_iter().map(entry).collect();
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service' xmlns:i='urn:3gpp:ns:mcpttGroupInfo:1.0'>\
         <list-service uri='{id}'><list>{entries}</list>{more}</list-service></group>"
    )
}

//! Which user of this machine is at the other end of a connection.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tokio::sync::OnceCell;

const ROOT: User = User(0);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct User(u32);

impl User {
    /// The user who listens at `address`, or `None` if this system cannot tell who has a socket.
    pub(crate) async fn listening_at(address: SocketAddr) -> Option<Self> {
        let nobody: IpAddr = if address.is_ipv4() { [0_u8; 4].into() } else { [0_u8; 16].into() };
        Self::of(address, SocketAddr::new(nobody, 0)).await
    }

    async fn of(local: SocketAddr, remote: SocketAddr) -> Option<Self> {
        tokio::task::spawn_blocking(move || system::owner(local, remote)).await.ok()?.map(Self)
    }
}

/// The other end of a connection. Its user is looked up only if that matters, and then once.
#[derive(Debug, Clone)]
pub(crate) struct Peer {
    operator: User,
    server: SocketAddr,
    client: SocketAddr,
    user: Arc<OnceCell<Option<User>>>,
}

impl Peer {
    pub(crate) fn new(operator: User, server: SocketAddr, client: SocketAddr) -> Self {
        Self { operator, server, client, user: Arc::default() }
    }

    /// Whether it is not known to be the user who started the server, or root.
    pub(crate) async fn is_a_stranger(&self) -> bool {
        let user = self.user.get_or_init(|| User::of(self.client, self.server)).await;
        user.is_none_or(|user| user != self.operator && user != ROOT)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::net::SocketAddr;

    pub(super) fn owner(_: SocketAddr, _: SocketAddr) -> Option<u32> {
        None
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::net::SocketAddr;

    use netlink_packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
    use netlink_packet_sock_diag::inet::{ExtensionFlags, InetRequest, SocketId, StateFlags};
    use netlink_packet_sock_diag::{AF_INET, AF_INET6, IPPROTO_TCP, SockDiagMessage};
    use netlink_sys::Socket;
    use netlink_sys::protocols::NETLINK_SOCK_DIAG;

    const ANY_COOKIE: [u8; 8] = [0xff; _];

    /// The user whose process has the socket from `local` to `remote` open.
    pub(super) fn owner(local: SocketAddr, remote: SocketAddr) -> Option<u32> {
        let socket_id = SocketId {
            source_port: local.port(),
            destination_port: remote.port(),
            source_address: local.ip(),
            destination_address: remote.ip(),
            interface_id: 0,
            cookie: ANY_COOKIE,
        };
        let mut request = NetlinkMessage::from(SockDiagMessage::InetRequest(InetRequest {
            family: if local.is_ipv4() { AF_INET } else { AF_INET6 },
            protocol: IPPROTO_TCP,
            extensions: ExtensionFlags::empty(),
            states: StateFlags::all(),
            socket_id,
        }));
        request.header.flags = NLM_F_REQUEST;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);

        let kernel = Socket::new(NETLINK_SOCK_DIAG).ok()?;
        kernel.send(&bytes, 0).ok()?;
        match NetlinkMessage::deserialize(&kernel.recv_from_full().ok()?.0).ok()?.payload {
            // A socket that was closed at once has no inode, and passes for root's. And without a
            // connection the kernel answers with whichever socket listens on that port.
            NetlinkPayload::InnerMessage(SockDiagMessage::InetResponse(found))
                if found.header.inode != 0
                    && found.header.socket_id.destination_port == remote.port() =>
            {
                Some(found.header.uid)
            }
            _ => None,
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[tokio::test]
    async fn a_connection_is_a_users_only_while_a_process_of_theirs_has_it() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = listener.local_addr().unwrap();
        let stream = TcpStream::connect(server).unwrap();
        let ((_accepted, client), us) =
            (listener.accept().unwrap(), User::listening_at(server).await.unwrap());
        assert!(!Peer::new(us, server, client).is_a_stranger().await);
        assert_eq!(Peer::new(User(us.0 + 1), server, client).is_a_stranger().await, us != ROOT);
        drop(stream);
        assert!(Peer::new(us, server, client).is_a_stranger().await);
    }
}

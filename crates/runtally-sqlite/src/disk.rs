//! Telling a network file system from a local one.
//!
//! The write-ahead log needs memory that all processes share, so SQLite documents it as unfit for
//! a network. Its rollback journal needs only file locks that every host sees.

use std::path::{Path, PathBuf};

use runtally_store::{Error, ErrorKind, Result};

/// As Linux names them, without the `fuse.` that some have in front.
const NETWORK_TYPES: [&str; 17] = [
    "nfs",
    "nfs4",
    "lustre",
    "cifs",
    "smb3",
    "smbfs",
    "gpfs",
    "beegfs",
    "ceph",
    "ceph-fuse",
    "glusterfs",
    "panfs",
    "wekafs",
    "juicefs",
    "ocfs2",
    "gfs2",
    "9p",
];
/// On these a lock never leaves its host.
const LOCKLESS_TYPES: [&str; 7] =
    ["afs", "sshfs", "s3fs", "gcsfuse", "rclone", "mountpoint-s3", "blobfuse2"];
/// Nor does it with one of these options.
const LOCKLESS_OPTIONS: [&str; 6] =
    ["nolock", "local_lock=all", "local_lock=posix", "localflock", "noflock", "nobrl"];

/// Where a file lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Disk {
    Local,
    Network,
}

impl Disk {
    /// Where the system has no table of mounts to read, every disk counts as local.
    pub(crate) async fn of(file: &Path) -> Result<Self> {
        let file = file.to_owned();
        let look = move || {
            let mounts = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
            Self::among(&String::from_utf8_lossy(&mounts), &resolved(&file))
        };
        runtally_store::compute(usize::MAX, look).await?
    }

    fn among(mounts: &str, file: &Path) -> Result<Self> {
        let around = mounts.lines().filter_map(Mount::parse).filter(|it| file.starts_with(&it.at));
        // Of several mounts at one place the last is on top, and that is the one which this picks.
        let Some(mount) = around.max_by_key(|mount| mount.at.components().count()) else {
            return Ok(Self::Local);
        };
        let option = mount.options.split(',').find(|it| LOCKLESS_OPTIONS.contains(it));
        let how = match option {
            _ if LOCKLESS_TYPES.contains(&mount.kind) => String::new(),
            _ if !NETWORK_TYPES.contains(&mount.kind) => return Ok(Self::Local),
            Some(option) => format!(" mounted with {option}"),
            None => return Ok(Self::Network),
        };
        let message = format!(
            "{} is on {}{how}, where hosts do not see each other's locks, so SQLite could corrupt \
             it; keep the store on a local disk, mount the file system with locking, or use \
             PostgreSQL",
            file.display(),
            mount.kind,
        );
        Err(Error::new(ErrorKind::Failed, message))
    }
}

/// `file` without links, though it need not exist yet.
fn resolved(file: &Path) -> PathBuf {
    let file = std::path::absolute(file).unwrap_or_else(|_| file.into());
    let through_folder = || Some(file.parent()?.canonicalize().ok()?.join(file.file_name()?));
    file.canonicalize().ok().or_else(through_folder).unwrap_or(file)
}

struct Mount<'a> {
    at: PathBuf,
    kind: &'a str,
    options: &'a str,
}

impl<'a> Mount<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (mount, file_system) = line.split_once(" - ")?;
        let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
        let at = mount.split(' ').nth(4)?.to_owned();
        let at = escapes.iter().fold(at, |at, (escape, plain)| at.replace(escape, plain));
        let mut fields = file_system.split(' ');
        let (kind, source) = (fields.next()?, fields.next().unwrap_or_default());
        // Some drivers give their name only as the source.
        let kind = if kind == "fuse" { source } else { kind.trim_start_matches("fuse.") };
        Some(Self { at: at.into(), kind, options: fields.next().unwrap_or_default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOUNTS: &str = r"22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw
30 22 0:40 / /home rw - autofs systemd-1 rw,fd=5
31 30 0:41 / /home rw shared:9 - nfs4 files:/home rw,vers=4.2,local_lock=none
32 31 8:2 / /home/fast rw - xfs /dev/sdb1 rw
33 22 0:42 / /old\040share rw - nfs files:/old rw,vers=3,nolock,local_lock=all
34 22 0:43 / /scratch rw - lustre mds@tcp:/scratch rw,flock
35 22 0:44 / /work rw - lustre mds@tcp:/work rw,localflock
36 22 0:45 / /bucket rw - fuse.gcsfuse bucket rw,user_id=0
37 22 0:46 / /blob rw - fuse blobfuse2 rw,user_id=0";

    #[test]
    fn the_innermost_mount_decides() {
        let cases = [
            ("/home/a/store.db", Disk::Network),
            ("/scratch/store.db", Disk::Network),
            ("/home/fast/store.db", Disk::Local),
            ("/homework/store.db", Disk::Local),
        ];
        for (file, expected) in cases {
            assert_eq!(Disk::among(MOUNTS, file.as_ref()).unwrap(), expected, "{file}");
        }
    }

    #[test]
    fn a_mount_without_shared_locks_is_refused_with_the_ways_out() {
        let cases = [
            ("/old share/store.db", "nfs mounted with nolock"),
            ("/work/store.db", "lustre mounted with localflock"),
            ("/bucket/store.db", "is on gcsfuse,"),
            ("/blob/store.db", "is on blobfuse2,"),
        ];
        for (file, cause) in cases {
            let message = Disk::among(MOUNTS, file.as_ref()).unwrap_err().to_string();
            assert!(message.contains(cause) && message.contains("PostgreSQL"), "{message}");
        }
    }
}

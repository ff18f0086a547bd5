//! Hides all that differs between Linux, macOS and Windows behind one set of functions.
//!
//! The rest of the crate calls these without asking which system it is on. Where a system lacks
//! something that is only an improvement, the function does nothing there. [`places`] knows where
//! tor and its relatives keep their files, and [`timer`] gives the pacer waits that end on time.

pub mod places;
pub mod processes;
mod resources;
mod scheduling;
mod tcp_counts;
pub mod timer;

pub use imp::{
    Signals, allow_rebinding, changed_at, connect_socket, create_private_folder, let_all_run,
    make_private, on_hangup, short_path,
};
pub use resources::{
    CAN_HOLD_WINDOW, cap_window, hold_window, limit_segments, limit_unread, limit_unsent,
    raise_descriptor_limit, return_free_memory,
};
pub use scheduling::make_prompt;
pub use tcp_counts::tcp_counts;

/// How a signal asks the process to end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// SIGINT, or Ctrl-C.
    Gently,
    /// SIGTERM.
    Now,
}

#[cfg(unix)]
mod imp {
    use std::fs::{self, DirBuilder, Permissions};
    use std::io;
    use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
    use std::os::unix::net::UnixStream;
    use std::path::{Path, PathBuf};
    use std::time::{Duration, SystemTime};

    use socket2::Socket;
    use tokio::signal::unix::{Signal, SignalKind, signal};

    use super::Stop;

    /// The requests to end.
    pub struct Signals {
        terminate: Signal,
        interrupt: Signal,
    }

    impl Signals {
        pub fn watch() -> io::Result<Self> {
            let terminate = signal(SignalKind::terminate())?;
            Ok(Self { terminate, interrupt: signal(SignalKind::interrupt())? })
        }

        pub async fn received(&mut self) -> Stop {
            tokio::select! {
                _ = self.terminate.recv() => Stop::Now,
                _ = self.interrupt.recv() => Stop::Gently,
            }
        }
    }

    /// Has SIGHUP call `act`, where it would end the process.
    pub fn on_hangup(act: fn()) -> io::Result<()> {
        let mut hangups = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                act();
            }
        });
        Ok(())
    }

    /// Lets a restarted bridge take its port while old connections linger.
    pub fn allow_rebinding(socket: &Socket) -> io::Result<()> {
        socket.set_reuse_address(true)
    }

    /// Connects to a Unix socket, whose reads then give up after `patience`.
    pub fn connect_socket(path: &Path, patience: Duration) -> io::Result<UnixStream> {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(patience)).map(|()| stream)
    }

    pub fn create_private_folder(path: &Path) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)
    }

    /// When a file was last written or put in its place. Unlike its date, no program can set that.
    pub fn changed_at(file: &fs::Metadata) -> Option<SystemTime> {
        let since =
            Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
        SystemTime::UNIX_EPOCH.checked_add(since)
    }

    /// Closes a file to other users, and says whether it was open to them.
    pub fn make_private(path: &Path) -> io::Result<bool> {
        let exposed = fs::metadata(path)?.permissions().mode() & 0o077 != 0;
        if exposed {
            fs::set_permissions(path, Permissions::from_mode(0o600))?;
        }
        Ok(exposed)
    }

    pub fn let_all_run(program: &Path) -> io::Result<()> {
        fs::set_permissions(program, Permissions::from_mode(0o755))
    }

    /// Another name for a file that exists, in ASCII and without spaces, where the system keeps one.
    pub fn short_path(_: &Path) -> Option<PathBuf> {
        None
    }
}

/// Files inherit the access rules of tor's data directory, and tor ends a transport by killing it.
#[cfg(windows)]
mod imp {
    use std::ffi::OsString;
    use std::os::windows::ffi::{OsStrExt, OsStringExt};
    use std::path::{Path, PathBuf};
    use std::time::{Duration, SystemTime};
    use std::{fs, io};

    use socket2::Socket;
    use tokio::signal::windows::{CtrlC, ctrl_c};
    use windows_sys::Win32::Storage::FileSystem::GetShortPathNameW;

    use super::Stop;

    pub struct Signals(CtrlC);

    impl Signals {
        pub fn watch() -> io::Result<Self> {
            ctrl_c().map(Self)
        }

        pub async fn received(&mut self) -> Stop {
            self.0.recv().await;
            Stop::Gently
        }
    }

    pub fn on_hangup(_: fn()) -> io::Result<()> {
        Ok(())
    }

    /// Rebinding is the default, and `SO_REUSEADDR` would share the port with other programs.
    pub fn allow_rebinding(_: &Socket) -> io::Result<()> {
        Ok(())
    }

    pub fn create_private_folder(path: &Path) -> io::Result<()> {
        fs::create_dir_all(path)
    }

    pub fn connect_socket(_: &Path, _: Duration) -> io::Result<io::Empty> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn changed_at(file: &fs::Metadata) -> Option<SystemTime> {
        file.modified().ok()
    }

    pub fn make_private(_: &Path) -> io::Result<bool> {
        Ok(false)
    }

    pub fn let_all_run(_: &Path) -> io::Result<()> {
        Ok(())
    }

    /// A volume without 8.3 names gives the long path again.
    #[allow(unsafe_code)]
    pub fn short_path(path: &Path) -> Option<PathBuf> {
        let long: Vec<u16> = path.as_os_str().encode_wide().chain([0]).collect();
        let mut short = [0; 1024];
        // SAFETY: `long` ends with a zero, and `short` has the length that is given.
        let length =
            unsafe { GetShortPathNameW(long.as_ptr(), short.as_mut_ptr(), short.len() as u32) };
        short
            .get(..length as usize)
            .filter(|_| length > 0)
            .map(|name| OsString::from_wide(name).into())
    }
}

//! Small crates, before and after a change, through the real rustdoc.

use super::*;

fn listing(source: &str, released: &Listing) -> Listing {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.rs");
    std::fs::write(&file, source).unwrap();
    let mut document = shell::program(rustdoc());
    document.args(RUSTDOC_FLAGS.split(' ')).args(["--edition", "2024", "--out-dir"]);
    shell::run(document.arg(folder.path()).arg(&file)).unwrap();
    let crates = [read(&file.with_extension("json")).unwrap()];
    items::list(&Names::new(&crates, released))
}

fn breaks(before: &str, after: &str) -> Vec<String> {
    let released = listing(before, &Listing::default());
    released.broken_by(&listing(after, &released))
}

#[test]
fn moving_renaming_parameters_and_adding_break_nothing() {
    let before = "
        pub mod runs { pub struct Run { id: u8 } }
        pub type Result<T, E = runs::Run> = std::result::Result<T, E>;
        impl runs::Run {
            #[doc(hidden)] pub fn find<T: Copy + Send>(name: T) -> Result<Self> { todo!() }
        }
        #[non_exhaustive] pub enum Kind { A }
        pub trait Store { fn read(&self); fn write(&self); }";
    let after = "
        mod inner { pub struct Moved { id: u8, pub name: String } }
        pub mod runs { pub use crate::inner::Moved as Run; }
        pub use inner::Moved as R;
        mod errors { pub type Result<V, F = crate::R> = std::result::Result<V, F>; }
        pub use errors::*;
        impl R {
            pub const fn find<N>(label: N) -> std::result::Result<R, R> where N: Send + Copy { todo!() }
        }
        #[non_exhaustive] pub enum Kind { A, B }
        pub trait Store { fn read(&self); fn write(&self) {} fn close(&self) {} }";
    assert_eq!(breaks(before, after), [""; 0]);
}

#[test]
fn a_removed_or_changed_item_is_named() {
    let before =
        "#[doc(hidden)] pub fn old() {} pub fn log(step: u64) {} pub struct A; pub use A as B;";
    let after = "pub fn log(step: u32) {} pub struct A; pub struct B;";
    let expected = [
        "`a::B` lost `is: a::A`",
        "`a::log` changed `log: fn(u64)` to `log: fn(u32)`",
        "`a::old` is gone",
    ];
    assert_eq!(breaks(before, after), expected);
}

#[test]
fn a_lost_impl_or_auto_trait_is_named() {
    let before =
        "#[derive(Clone)] pub struct A(u8); impl From<A> for u8 { fn from(a: A) -> u8 { 0 } }";
    let after = "pub struct A(std::sync::mpsc::Receiver<u8>);";
    let expected = ["`a::A` lost `impl Clone`", "`a::A` lost `impl Sync`", "`other types` is gone"];
    assert_eq!(breaks(before, after), expected);
}

#[test]
fn an_exhaustive_type_may_not_grow() {
    let before = "pub struct A { pub x: u8 } pub struct B { pub x: u8 } pub enum C { X(u8) } pub enum D { X }";
    let after = "
        pub struct A { pub x: u8, pub y: u8 } pub struct B { pub x: u8, y: u8 }
        pub enum C { X(u8, u8), Y } #[non_exhaustive] pub enum D { X }";
    let expected = [
        "`a::A` changed `exhaustive: {x}` to `exhaustive: {x, y}`",
        "`a::B` lost `exhaustive: {x}`",
        "`a::C` changed `exhaustive: X` to `exhaustive: X, Y`",
        "`a::C::X` changed `exhaustive: (0)` to `exhaustive: (0, 1)`",
        "`a::D` lost `exhaustive: X`",
    ];
    assert_eq!(breaks(before, after), expected);
}

#[test]
fn a_trait_may_not_ask_for_more() {
    let before = "pub trait Store { fn close(&self) {} }";
    let after = "pub trait Store: Send { fn close(&self); fn open() -> u8; }";
    let expected = [
        "`a::Store` lost `dyn-compatible`",
        "`a::Store` changed `supertraits: []` to `supertraits: [Send]`",
        "`a::Store` newly requires `close`",
        "`a::Store` newly requires `open`",
    ];
    assert_eq!(breaks(before, after), expected);
}

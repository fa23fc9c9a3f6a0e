//! Numbers as programs print them.

/// What stands before the bracket of a printed scalar, after its last dot.
const WRAPPERS: [&str; 9] =
    ["tensor", "metatensor", "array", "devicearray", "decimal", "float", "int", "uint", "bfloat"];

/// A number that is plain, a percentage, or wrapped as a tensor. Digits that overflow, as in the
/// commit id `12e4567`, are none.
pub(crate) fn number(text: &str) -> Option<f64> {
    plain(text).or_else(|| decorated(text))
}

pub(crate) fn plain(text: &str) -> Option<f64> {
    let has_digits = || text.bytes().any(|byte| byte.is_ascii_digit());
    text.trim().parse().ok().filter(|value: &f64| value.is_finite() || !has_digits())
}

/// The value of `75%`, or of a [`wrapped`] number.
pub(crate) fn decorated(text: &str) -> Option<f64> {
    match text.trim().strip_suffix('%') {
        // Moving the point gives the float nearest to the share, which dividing may not.
        Some(percent) => plain(&format!("{}e-2", percent.trim_end())),
        None => wrapped(text),
    }
}

/// The value of `tensor(0.5, device='cuda:0')`, `np.float32(0.5)` and their kin.
pub(crate) fn wrapped(text: &str) -> Option<f64> {
    let text = text.trim();
    if let Some(fields) = text.strip_prefix("<tf.Tensor:") {
        return plain(fields.strip_suffix('>')?.rsplit_once("numpy=")?.1);
    }
    // An array of one float. `[64]` is likelier a list of sizes.
    if let Some(inside) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        return plain(inside).filter(|_| inside.contains('.'));
    }
    let (wrapper, arguments) = text.strip_suffix(')')?.split_once('(')?;
    let wrapper = wrapper.rsplit('.').next()?.trim_end_matches(|c: char| c.is_ascii_digit());
    WRAPPERS.iter().find(|known| wrapper.eq_ignore_ascii_case(known))?;
    let value = match arguments.strip_prefix('[') {
        Some(list) => list.split_once(']')?.0.trim_start_matches('['),
        None => arguments.split(',').next()?,
    };
    plain(value.trim_matches(['\'', '"']))
}

/// The 1 of `1/3` or `1 of 3`, which is how a counter is printed with its end.
pub(crate) fn position(text: &str) -> Option<u64> {
    let text = text.trim().trim_start_matches('[').trim_end_matches(']');
    let (done, all) = text.split_once('/').or_else(|| text.split_once(" of "))?;
    all.trim().parse::<u64>().ok().and(done.trim().parse().ok())
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn a_scalar_is_read_through_its_wrapper_and_nothing_else_is() {
        let halves = [
            "tensor(0.5000, device='cuda:0', grad_fn=<MeanBackward0>)",
            "tensor([0.5])",
            "np.float32(0.5)",
            "Array(0.5, dtype=float32)",
            "tf.Tensor(0.5, shape=(), dtype=float32)",
            "<tf.Tensor: shape=(), dtype=float32, numpy=0.5>",
            "Decimal('0.5')",
            "50 %",
            "[0.5]",
        ];
        assert_eq!(halves.map(number), [Some(0.5); 9]);
        let others = ["tensor([0.5, 0.6])", "Adam(0.5)", "array([])", "12e4567", "%"];
        assert_eq!(others.map(number), [None; 5]);
    }
}

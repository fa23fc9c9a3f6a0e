-- Hosts that start at once take turns. The number is "runtally" in ASCII.
SELECT pg_advisory_xact_lock(8247619717965048953);

CREATE TABLE IF NOT EXISTS runtally (key bytea PRIMARY KEY, value bytea NOT NULL);
-- Large values are compressed already.
ALTER TABLE runtally ALTER value SET STORAGE EXTERNAL;

-- The planner's settings keep a plan made for an empty table from outliving it.
CREATE OR REPLACE FUNCTION runtally_read_v1(
    starts bytea[], ends bytea[], descending boolean[], max_rows bigint[], max_bytes bigint[]
) RETURNS TABLE (place bigint, found_key bytea, found_value bytea)
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    RETURN QUERY
    SELECT asked.place, page.key, page.value
    FROM unnest(starts, ends, descending, max_rows, max_bytes)
        WITH ORDINALITY AS asked (low, high, backwards, row_limit, byte_limit, place),
    LATERAL (
        (SELECT key, value, sum(length(value)) OVER (ORDER BY key ROWS UNBOUNDED PRECEDING) AS bytes
         FROM runtally WHERE NOT backwards AND key >= low AND key < high
         ORDER BY key LIMIT row_limit)
        UNION ALL
        (SELECT key, value, sum(length(value)) OVER (ORDER BY key DESC ROWS UNBOUNDED PRECEDING)
         FROM runtally WHERE backwards AND key >= low AND key < high
         ORDER BY key DESC LIMIT row_limit)
    ) AS page
    WHERE page.bytes - length(page.value) < asked.byte_limit;
END $$;

-- An area is one tenant's rows in one table: a key up to the end of its second part.
CREATE OR REPLACE FUNCTION runtally_area_v1(key bytea) RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT substring(key FOR position(decode('0001', 'hex') IN key)
        + position(decode('0001', 'hex') IN substring(key FROM position(decode('0001', 'hex') IN key) + 2)))
$$;

-- Locks every key in one order, shared if it is only checked, and then looks. Under READ COMMITTED
-- the statements after the locks see all earlier commits, so commits are serializable and never
-- deadlock or abort.
CREATE OR REPLACE FUNCTION runtally_commit_v2(
    checked bytea[], expected bytea[], written bytea[], new_values bytea[]
) RETURNS boolean
LANGUAGE plpgsql VOLATILE
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    store bigint := 'runtally'::regclass::oid;
    is_large boolean := cardinality(checked) + cardinality(written) > 128;
    ids bigint[];
    exclusive boolean[];
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE 'Runtally needs the isolation level READ COMMITTED';
    END IF;

    -- The server's lock table is small. So where a large batch has many keys in one area, it locks
    -- that area instead, and every other batch takes a shared lock on the areas of its keys.
    WITH touched AS (
        SELECT hashtextextended(encode(key, 'hex'), store) AS id, bool_or(writes) AS writes,
            hashtextextended(encode(runtally_area_v1(key), 'hex'), -store) AS area
        FROM (SELECT unnest(checked), false UNION ALL SELECT unnest(written), true) AS keys (key, writes)
        GROUP BY key
    ), areas AS (
        SELECT area, is_large AND count(*) > 16 AS is_whole FROM touched GROUP BY area
    )
    SELECT coalesce(array_agg(id ORDER BY level, id), '{}'), array_agg(writes ORDER BY level, id)
    INTO ids, exclusive
    FROM (
        SELECT 0, area, is_whole FROM areas
        UNION ALL SELECT 1, id, writes FROM touched JOIN areas USING (area) WHERE NOT is_whole
    ) AS locks (level, id, writes);

    -- Only a copy of a store with many tenants touches this many areas.
    IF cardinality(ids) > 256 THEN
        PERFORM pg_advisory_xact_lock(store);
    ELSE
        PERFORM pg_advisory_xact_lock_shared(store);
        FOR place IN 1..cardinality(ids) LOOP
            IF exclusive[place] THEN
                PERFORM pg_advisory_xact_lock(ids[place]);
            ELSE
                PERFORM pg_advisory_xact_lock_shared(ids[place]);
            END IF;
        END LOOP;
    END IF;

    IF EXISTS (
        SELECT FROM unnest(checked, expected) AS wanted (key, value)
        WHERE wanted.value IS DISTINCT FROM (SELECT value FROM runtally WHERE key = wanted.key)
    ) THEN
        RETURN false;
    END IF;

    DELETE FROM runtally WHERE key = ANY (ARRAY(
        SELECT key FROM unnest(written, new_values) AS change (key, value) WHERE value IS NULL
    ));
    INSERT INTO runtally
    SELECT * FROM unnest(written, new_values) AS change (key, value) WHERE value IS NOT NULL
    ON CONFLICT (key) DO UPDATE SET value = excluded.value;
    RETURN true;
END $$;

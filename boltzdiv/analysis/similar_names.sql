-- Players whose id or kept text resembles $wanted, with exact matches of a name first.
-- Names are compared without regard to case, accents, punctuation or the order of their words.
CREATE OR REPLACE TEMP MACRO normalised(text) AS
    array_to_string(list_sort(regexp_extract_all(lower(strip_accents(text)), '[\pL\pN]+')), ' ');
WITH names AS (
    SELECT group_id, player_id, unnest([{columns}]) AS name
    FROM run_members WHERE $group::VARCHAR IS NULL OR group_id = $group
),
scored AS (
    SELECT *, normalised(name) AS candidate, normalised($wanted) AS wanted,
           -- Part of a name, or an id without its leading zeros, is as good a suggestion as any.
           CASE WHEN length(wanted) > 2 AND contains(candidate, wanted) OR ltrim(candidate, '0') = wanted
                THEN 1 ELSE jaro_winkler_similarity(candidate, wanted) END AS similarity
    FROM names WHERE name IS NOT NULL
)
SELECT group_id, player_id, arg_max(name, similarity) AS name,
       bool_or(candidate = wanted AND name <> player_id) AS is_match
FROM scored WHERE similarity >= 0.8 AND wanted <> '' GROUP BY group_id, player_id
ORDER BY is_match DESC, max(similarity) DESC, group_id, player_id LIMIT $limit

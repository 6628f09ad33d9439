<?php
// Must-use plugin: no mail and no HTTP.
add_filter('pre_wp_mail', '__return_true');
add_filter('pre_http_request', fn() => new WP_Error('blocked', 'This site sends nothing out.'));

// Most of a request's time would go into the editor's blocks and patterns. Tests render only the latest posts.
foreach ($GLOBALS['wp_filter']['init']->callbacks as $priority => $callbacks) {
    foreach (array_keys($callbacks) as $name) {
        if (preg_match('/^_?register_(core_block|block_core_(?!latest_posts)|theme_block)|^wp_widgets_init$/', $name)) {
            remove_action('init', $name, $priority);
        }
    }
}
